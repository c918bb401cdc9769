"""Subtraction-free elimination of a sparse chain, block by block, on a dense front.

The front holds the states that the eliminated ones touch. For a banded chain it is the band, plus
the few states that restarts lead to.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse

from smod.solvers.numerics.accuracy import ROUNDING, SMALLEST_RELIABLE, SUBNORMAL, UNDERFLOW
from smod.solvers.numerics.arrays import Floats, Indices
from smod.solvers.numerics.linear.dense import fundamental

BLOCK = 48  # states eliminated at once: the most that `fundamental` takes without halving


class Plan(NamedTuple):
    position: Indices  # of each state in the order of elimination
    entry: Indices  # by position: when the state joins the front
    operations: float
    entries: float  # floats kept for the back substitution


def plan(chain: scipy.sparse.coo_array, order: Indices) -> Plan:
    size = len(order)
    position = np.empty(size, np.int32)
    position[order] = np.arange(size)
    rows, columns = position[chain.row], position[chain.col]
    entry = np.arange(size, dtype=np.int32)
    np.minimum.at(entry, np.maximum(rows, columns), np.minimum(rows, columns))
    widths = np.cumsum(np.bincount(entry, minlength=size) - 1.0)
    return Plan(position, entry, 2 * float(widths @ widths), float(widths.sum()))


def stationary(chain: scipy.sparse.coo_array, order: Plan, block: int) -> Floats | None:
    """A stationary vector, or None if overflow or underflow may have spoilt it."""
    with np.errstate(all="ignore"):
        steps = _eliminate(chain, order, block)
        vector = None if steps is None else _substitute(steps, len(order.entry))
    return None if vector is None else vector[order.position]


def _eliminate(chain: scipy.sparse.coo_array, order: Plan, block: int) -> list[tuple[int, Indices, Floats]] | None:
    size = len(order.entry)
    rows, columns = order.position[chain.row], order.position[chain.col]
    first = np.minimum(rows, columns)
    by_first, by_entry = first.argsort(kind="stable"), order.entry.argsort(kind="stable")
    rows, columns, weights = rows[by_first], columns[by_first], chain.data[by_first]
    limits = np.append(np.arange(0, size - 1, block), size - 1)
    edge_limits, entry_limits = first[by_first].searchsorted(limits), order.entry[by_entry].searchsorted(limits)
    kept, reduced = np.empty(0, np.intp), np.empty((0, 0))
    steps: list[tuple[int, Indices, Floats]] = []
    for number in range(len(limits) - 1):
        front = np.sort(np.concatenate([kept, by_entry[entry_limits[number] : entry_limits[number + 1]]]))
        work = np.zeros((len(front), len(front)))
        _embed(work, front.searchsorted(kept), reduced)
        edges = slice(edge_limits[number], edge_limits[number + 1])
        np.add.at(work, (front.searchsorted(rows[edges]), front.searchsorted(columns[edges])), weights[edges])
        count = limits[number + 1] - limits[number]
        leaving = work[:count, count:]
        visits = work[count:, :count] @ fundamental(work[:count, :count], leaving.sum(axis=1))
        if not len(visits) or not visits.max() < 1 / UNDERFLOW:
            return None
        kept, reduced = front[count:], work[count:, count:]
        reduced += visits @ leaving
        steps.append((int(limits[number]), kept, visits))
    return steps


def _embed(work: Floats, places: Indices, reduced: Floats) -> None:
    """Copies by slices where the places come in a few runs, as they do in a band."""
    cuts = [0, *(np.flatnonzero(np.diff(places) > 1) + 1).tolist(), len(places)]
    if len(places) < 20 * len(cuts):
        work[places[:, None], places] = reduced
        return
    runs = [(slice(a, b), slice(places[a], places[a] + b - a)) for a, b in itertools.pairwise(cuts)]
    for old_rows, new_rows in runs:
        for old_columns, new_columns in runs:
            work[new_rows, new_columns] = reduced[old_rows, old_columns]


def _substitute(steps: list[tuple[int, Indices, Floats]], size: int) -> Floats | None:
    """Each value has its own exponent, and beside it a bound on what underflow has taken from it."""
    mantissas, exponents = np.zeros((2, size)), np.zeros(size, np.int64)
    mantissas[0, -1] = 1
    for start, kept, visits in reversed(steps):
        feeding = visits.any(axis=1)
        scale = exponents[kept[feeding] if feeding.any() else kept].max()
        block = np.ldexp(mantissas[:, kept], np.minimum(exponents[kept] - scale, 0)) @ visits
        block[1] += SUBNORMAL * (1 + visits.max(axis=0))
        shift = np.frexp(block.max(axis=0))[1]
        mantissas[:, start : start + len(shift)] = np.ldexp(block, -shift)
        exponents[start : start + len(shift)] = scale + shift
    values, lost = np.ldexp(mantissas, exponents - exponents.max())
    return values if (lost <= ROUNDING * values + SMALLEST_RELIABLE).all() else None
