"""Adaptive Gauss-Legendre quadrature, of several functions at once.

scipy's `quad` and `quad_vec` call the function at one point at a time. Here each round of halving is one call.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smod.solvers.numerics.accuracy import SMALLEST_RELIABLE
from smod.solvers.numerics.arrays import Floats

Integrand = Callable[[Floats], Floats]  # from points to a row of values for each function, or to one plain row

_TOLERANCE = 1e-13  # just above the rounding of a panel, so that halving ends
_MOST_HALVINGS = 60  # more than a float has binary digits
_TOWARDS_ZERO = 0.25 ** np.arange(60, 0, -1)  # so near to 0, only a function's leading power is left
_DIVERGENT = 1 - 1e-9  # a ratio of the geometric series that rounding cannot tell from 1


class DivergentError(ArithmeticError):
    """The function grows as fast as 1 / x towards 0, or faster."""


class Rule(NamedTuple):
    """A law of a time as weighted times, in ascending order."""

    times: Floats
    weights: Floats
    error: float  # relative, of the averages that it gives


class Panels(NamedTuple):
    """The pieces of an integral, in ascending order."""

    edges: Floats
    integrals: Floats  # by function and panel
    error: float  # relative, of the worst function's total

    def running(self) -> Floats:
        """The integral up to each edge, by function and edge."""
        return np.pad(self.integrals.cumsum(axis=1), ((0, 0), (1, 0)))


@functools.cache
def gauss(order: int) -> tuple[Floats, Floats]:
    """The Gauss-Legendre nodes and weights on [0, 1], exact for polynomials of a degree below 2 * order."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def radau(order: int) -> Floats:
    """The Radau IIA nodes on [0, 1], the last of which is 1: the roots of the Legendre polynomials' P[n - 1] - P[n]."""
    roots = np.sort(np.polynomial.legendre.legroots([0] * (order - 1) + [1, -1]).real)
    return np.append((roots[:-1] + 1) / 2, 1.0)


def gauss_rule(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """The nodes and the weights between the edges, by panel and node."""
    nodes, weights = gauss(order)
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * nodes, widths * weights


def integral(
    function: Integrand, edges: Floats, *, tolerance: float = _TOLERANCE, power_at_zero: bool = False
) -> tuple[Floats, float]:
    """The integral of each function from the first edge to the last, and the largest relative error."""
    pieces = panels(function, edges, tolerance=tolerance, power_at_zero=power_at_zero)
    return pieces.integrals.sum(axis=1), pieces.error


def panels(
    function: Integrand,
    edges: Floats,
    *,
    tolerance: float = _TOLERANCE,
    order: int = 10,
    scale: float = 0.0,
    most: int = 100_000,
    power_at_zero: bool = False,
) -> Panels:
    """Halves each panel until |Q(left) + Q(right) - Q(whole)| <= tolerance * max(|total|, scale), Q being Gauss's rule.

    Those differences add up to the error (Davis and Rabinowitz, Methods of Numerical Integration, chapter 6).
    The edges must include every jump and narrow peak, and they all remain edges. With `power_at_zero`, a function
    may behave as x ** p with p > -1 at a first edge of 0. With `most` panels still rough, halving stops.
    """
    nodes, weights = gauss(order)

    def over(starts: Floats, widths: Floats) -> Floats:
        values = np.atleast_2d(function((starts[:, None] + widths[:, None] * nodes).ravel()))
        return np.asarray(values.reshape(len(values), len(starts), order) @ weights * widths)

    settled: list[tuple[Floats, Floats]] = []  # starts and integrals
    total: Floats | float = 0.0
    head_error: Floats | None = None
    if power_at_zero and edges[0] == 0 < edges[-1]:
        ladder = edges[-1] * _TOWARDS_ZERO
        edges = np.append(ladder[(ladder > 0) & (ladder < edges[1])], edges[1:])
        octaves = edges[0] * np.array([0.125, 0.25, 0.5])
        total, head_error = _geometric_sum(over(octaves, octaves))
        settled.append((np.zeros(1), total[:, None]))
    starts, widths = edges[:-1], np.diff(edges)
    whole, error = over(starts, widths), 0.0
    for halvings_left in range(_MOST_HALVINGS, -1, -1):
        count = len(starts)
        starts, widths = np.concatenate([starts, starts + widths / 2]), np.concatenate([widths, widths]) / 2
        halves = over(starts, widths)
        with np.errstate(all="ignore"):
            better = halves[:, :count] + halves[:, count:]
            sizes = np.maximum(np.abs(total + better.sum(axis=1)), scale)
            changes = np.fmax.reduce(np.abs(better - whole) / sizes[:, None], axis=0, initial=0)  # drops 0 / 0
        rough = changes > (tolerance if halvings_left and count < most else math.inf)
        total, error = total + better[:, ~rough].sum(axis=1), error + float(changes[~rough].sum())
        again = np.concatenate([rough, rough])
        settled.append((starts[~again], halves[:, ~again]))
        if not rough.any():
            break
        starts, widths, whole = starts[again], widths[again], halves[:, again]
    if head_error is not None:
        error += float((head_error / np.where(sizes, sizes, 1)).max())
    starts, integrals = (np.concatenate(column, axis=-1) for column in zip(*settled, strict=True))
    ascending = starts.argsort(kind="stable")
    return Panels(np.append(starts[ascending], edges[-1]), integrals[:, ascending], error)


def _geometric_sum(octaves: Floats) -> tuple[Floats, Floats]:
    """The integral from 0 and its absolute error, from three octaves: those of a power make a geometric series."""
    ratios = np.divide(octaves[:, :2], octaves[:, 1:], out=np.zeros_like(octaves[:, 1:]), where=octaves[:, 1:] != 0)
    if (ratios >= _DIVERGENT).any():
        raise DivergentError
    from_second, from_third = (octaves[:, 1:] / (1 - ratios)).T
    return from_third, np.abs(from_second + octaves[:, 2] - from_third)


def edges_within(end: float, *marks: Floats, ratio: float = 16) -> Floats:
    """From 0 to `end` through the marks. No panel but the first ends beyond `ratio` times its start."""
    inner = np.concatenate(marks)
    inner = inner[(inner > 0) & (inner < end)]
    first = max(inner.min(initial=end), end * SMALLEST_RELIABLE)
    ladder = first * ratio ** np.arange(1, math.log(end / first, ratio) - 0.01)
    return np.unique(np.concatenate([[0, end], inner, ladder]))
