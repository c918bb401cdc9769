"""Functions of time as Legendre series on panels."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from smod.compiler.expressions.arrays import Floats
from smod.solvers.numerics.quadrature import gauss, gauss_rule

ORDER = 16
_NARROWEST = 1e-9  # relative width of a panel, at which a jump is left as it is
_MOST_PANELS = 3000
_CHUNK = 1 << 22  # floats in one temporary array


def basis(places: Floats, terms: int) -> Floats:
    """The polynomials that are orthonormal on [0, 1], along a new last axis."""
    return np.asarray(legendre.legvander(2 * places - 1, terms - 1) * np.sqrt(2 * np.arange(terms) + 1))


@functools.cache
def to_series() -> Floats:
    """Takes the values at the nodes to the terms of the series."""
    nodes, weights = gauss(ORDER)
    return basis(nodes, ORDER).T * weights


@functools.cache
def calculus() -> tuple[Floats, Floats]:
    """Take the values at the nodes to those of the derivative, and to those of the integral from 0."""
    places = 2 * gauss(ORDER)[0] - 1
    series = np.sqrt(2 * np.arange(ORDER) + 1)[:, None] * to_series()
    derivative, integral = legendre.legder(series, scl=2), legendre.legint(series, lbnd=-1, scl=0.5)
    return np.asarray(legendre.legval(places, derivative).T), np.asarray(legendre.legval(places, integral).T)


class Panels(NamedTuple):
    edges: Floats  # from 0
    series: Floats  # by panel, term and column
    after: Floats  # the values from the last edge on

    def at(self, times: Floats) -> Floats:
        values = np.tile(self.after, (len(times), 1))
        inside = np.flatnonzero(times < self.edges[-1])
        length = _CHUNK // max(self.series[0].size, ORDER)
        for start in range(0, len(inside), length):
            part = inside[start : start + length]
            panel = np.maximum(np.searchsorted(self.edges, times[part], "right") - 1, 0)
            places = (times[part] - self.edges[panel]) / (self.edges[panel + 1] - self.edges[panel])
            values[part] = (basis(places, ORDER)[:, None] @ self.series[panel])[:, 0]
        return values

    def moments(self, origin: float, width: float, cells: int, terms: int) -> Floats:
        """The integrals against each cell's polynomials, by cell, term and column. Nothing lies before time 0."""
        grid = origin + width * np.arange(cells + 1)
        edges = np.union1d(self.edges[(self.edges < grid[-1]) & (self.edges >= origin)], grid[grid > 0])
        integrals = np.zeros((cells, terms, len(self.after)))
        times, weights = gauss_rule(edges, (ORDER + terms) // 2)
        cell = np.clip(np.searchsorted(grid, edges[:-1], "right") - 1, 0, cells - 1)
        values = self.at(times.ravel()).reshape(*times.shape, len(self.after))
        weighted = basis((times - grid[cell, None]) / width, terms) * weights[..., None]
        np.add.at(integrals, cell, weighted.transpose(0, 2, 1) @ values)
        return integrals


def refined(
    edges: Floats, evaluate: Callable[[Floats], Floats], roughness: Callable[[Floats, Floats], Floats], tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """Halves the panels that are too rough. Gives the edges, the values at the nodes, and the roughness.

    The values between the nodes must be right, which the test of an integral in `quadrature` would not show.
    """

    def sampled(starts: Floats, ends: Floats) -> Floats:
        times = starts[:, None] + (ends - starts)[:, None] * gauss(ORDER)[0]
        return evaluate(times.ravel()).reshape(len(starts), ORDER, -1)

    values = sampled(edges[:-1], edges[1:])
    for rounds_left in range(30, -1, -1):
        rough = roughness(edges, values)
        split = (rough > tolerance) & (np.diff(edges) > _NARROWEST * edges[1:])
        if not (split.any() and rounds_left) or len(edges) > _MOST_PANELS:
            break
        middles = (edges[:-1] + edges[1:])[split] / 2
        halves = np.repeat(split, 1 + split)
        edges, values = np.union1d(edges, middles), np.repeat(values, 1 + split, axis=0)
        values[halves] = sampled(edges[:-1][halves], edges[1:][halves])
    return edges, values, rough
