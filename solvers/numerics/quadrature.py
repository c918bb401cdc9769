"""Gauss's rule on panels, for several functions at once."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from smod.compiler.laws.law import Floats

_ORDER = 10
_GOAL = 1e-13
_MOST_PANELS = 50_000


@functools.cache
def gauss(order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def integral(function: Callable[[Floats], Floats], edges: Floats) -> tuple[Floats, float]:
    """The integral of each row that `function` gives, and the largest relative error. Panels halve as needed."""
    nodes, weights = gauss(_ORDER)

    def over(starts: Floats, widths: Floats) -> Floats:
        values = function((starts[:, None] + widths[:, None] * nodes).ravel())
        return np.asarray(values.reshape(len(values), -1, _ORDER) @ weights * widths)

    starts, widths = edges[:-1], np.diff(edges)
    whole = over(starts, widths)
    total, error = np.zeros(len(whole)), 0.0
    for depth in range(60, -1, -1):
        count = len(starts)
        starts, widths = np.append(starts, starts + widths / 2), np.tile(widths / 2, 2)
        halves = over(starts, widths)
        better = halves[:, :count] + halves[:, count:]
        sizes = np.abs(total + better.sum(axis=1, initial=0))[:, None]
        changes = np.nan_to_num(np.abs(better - whole) / sizes).max(axis=0)
        rough = changes > (_GOAL if depth and count < _MOST_PANELS else np.inf)
        total, error = total + better[:, ~rough].sum(axis=1), error + float(changes[~rough].sum())
        if not rough.any():
            break
        again = np.tile(rough, 2)
        starts, widths, whole = starts[again], widths[again], halves[:, again]
    return total, error


def edges_within(end: float, *marks: Floats, ratio: float = 16) -> Floats:
    """From 0 to `end` through the marks. No panel but the first ends beyond `ratio` times its start."""
    inner = np.concatenate(marks)
    inner = inner[(inner > 0) & (inner < end)]
    first = max(inner.min(initial=end), end * 1e-250)
    ladder = first * ratio ** np.arange(1, math.log(end / first, ratio) - 0.01)
    return np.unique(np.concatenate([[0, end], inner, ladder]))
