"""Sets of plans for some of the parts, and the removal of those that others beat."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices, Mask
from smod.solvers.numerics.accuracy import EPSILON, TINY

_MATCHING = 1 - 2 * EPSILON  # a chance that is lower only by rounding is as good
_MOST_IN_PAIRS = 1500


class Plans(NamedTuple):
    costs: Floats
    durations: Floats
    chances: Floats  # a row for each plan: its reliability, or the chances that so many members at least work

    def at(self, rows: Indices | Mask) -> Plans:
        return Plans(self.costs[rows], self.durations[rows], self.chances[rows])


def undominated(plans: Plans, sieve_above: int, *, timed: bool) -> Indices:
    """The rows that no other matches in cost, in every chance and, if `timed`, in duration.

    With several chances a few beaten rows may stay, which costs time but loses no plan.
    """
    width = plans.chances.shape[1]
    rows: Indices = np.arange(len(plans.costs))
    if width == 1 and len(rows) > sieve_above:
        rows = rows[~_plainly_beaten(plans, timed)]
    for column in dict.fromkeys((width // 2, 0, width - 1)):
        costs, durations, chances = plans.at(rows)
        keys = (-chances[:, column], durations) if timed else (durations, -chances[:, column])
        rows = rows[np.lexsort((*keys, costs))]
        rows = rows[~_beaten(plans.at(rows), column, timed)]
    if width > 1 and len(rows) <= _MOST_IN_PAIRS:
        _, durations, chances = plans.at(rows)
        beats = np.tri(len(rows), k=-1, dtype=bool)
        for values in (*chances.T, *([-durations] if timed else [])):
            beats &= values >= values[:, None]
        rows = rows[~beats.any(axis=1)]
    return rows


def _cells(values: Floats, count: int) -> Indices:
    """From 0 to `count`, in equal steps."""
    return np.asarray((values - values.min()) / (np.ptp(values) or 1) * count, np.intp)


def _plainly_beaten(plans: Plans, timed: bool) -> Mask:
    """By a plan in a cheaper and shorter cell of a grid. This needs no sorting, and leaves few to sort."""
    steps = (512, 512) if timed else (20_000, 0)
    costs, durations = _cells(plans.costs, steps[0]), _cells(plans.durations, steps[1])
    best = np.full((steps[0] + 2, steps[1] + 2), -1.0)
    np.maximum.at(best.ravel(), (costs + 1) * best.shape[1] + durations + timed, plans.chances[:, 0])
    best = np.maximum.accumulate(np.maximum.accumulate(best), axis=1)
    return np.asarray(best[costs, durations] >= plans.chances[:, 0])


def _beaten(plans: Plans, column: int, timed: bool) -> Mask:
    """The plans are in order of cost. Each is compared with the best in one chance among those before it.

    A shorter duration first differs from a longer at some bit of their ranks, so one pass a bit meets every pair.
    """
    size = len(plans.costs)
    by_chance = np.argsort(plans.chances[:, column], kind="stable")
    merits = np.empty(size, np.int64)
    merits[by_chance] = np.arange(size)
    levels = np.unique(plans.durations, return_inverse=True)[1] if timed else np.zeros(size, np.intp)
    highest = int(levels.max(initial=0))
    levels = levels.astype(np.min_scalar_type(highest))  # small integers sort in linear time
    beaten = np.zeros(size, bool)
    for bit in range(-1, highest.bit_length()):
        rows = np.flatnonzero(~beaten)
        rows = rows[np.argsort(levels[rows] >> (bit + 1), kind="stable")]
        floors = (levels[rows] >> (bit + 1)).astype(np.int64) * (size + 1)
        longer = (levels[rows] >> max(bit, 0)) & 1 == 1
        offered = merits[rows] + 1 if bit < 0 else np.where(longer, 0, merits[rows] + 1)
        best = np.maximum.accumulate(floors + offered)[:-1] - floors[1:]
        tried = (best > 0) & (longer[1:] | (bit < 0))
        rivals, rows = by_chance[best[tried] - 1], rows[1:][tried]
        beaten[rows[(plans.chances[rivals] >= plans.chances[rows] * _MATCHING).all(axis=1)]] = True
    return beaten


def distinct(plans: Plans, *, by_chance: bool) -> Indices:
    """For a request that may prefer a dearer or longer plan: only plans of one cost and duration compete."""
    rows = np.lexsort((*(-plans.chances.T), plans.durations, plans.costs))
    costs, durations, chances = plans.at(rows)
    worse = chances[1:] <= chances[:-1] if by_chance else chances[1:] == chances[:-1]
    kept = np.ones(len(rows), bool)
    kept[1:] = ~((np.diff(costs) == 0) & (np.diff(durations) == 0) & worse.all(axis=1))
    return rows[kept]


def thinned(plans: Plans, size: int, *, timed: bool) -> Indices:
    """About `size` rows: the most reliable in each cell of a grid of cost and duration, and the extremes."""
    across = min(int(size**0.5), len(np.unique(plans.durations))) if timed else 0
    cell = _cells(plans.costs, size // max(across, 1)) * (across + 1) + _cells(plans.durations, across)
    rows = np.argsort(-np.log(np.maximum(plans.chances, TINY)).sum(axis=1), kind="stable")
    best = rows[np.unique(cell[rows], return_index=True)[1]]
    return np.union1d(best, [plans.costs.argmin(), plans.durations.argmin()])
