"""The cost rate of each unit against its period, and the best periods for a given way of sharing stops."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.solvers.engines.components.stops import busy_share

Curve = Callable[[Floats], Floats]  # periods, infinity included, to cost rates without the set-up

STEP = 0.002  # of the grid, in the logarithm of the period
MARGIN = 2e-5  # more than a cost on that grid can be off, so anything this near the best is refined
_ZOOMS = 5
_AS_GOOD = 1e-12  # relative; no planned work at all wins such a tie


class Curves:
    """`table` has a row for each unit and a column for each of `periods`, the last of which is infinite."""

    def __init__(self, units: Sequence[Curve], setup: float, periods: Floats, table: Floats | None = None) -> None:
        self.units, self.setup, self.periods = units, setup, periods
        self.table = np.array([unit(periods) for unit in units]) if table is None else table

    def merged(self, groups: Sequence[Sequence[int]]) -> Curves:
        """Each group as one unit."""

        def total(group: Sequence[int]) -> Curve:
            return lambda periods: np.sum([self.units[unit](periods) for unit in group], axis=0)

        with np.errstate(invalid="ignore"):  # an endless cost may meet an endless credit
            table = np.array([self.table[list(group)].sum(axis=0) for group in groups])
        return Curves(list(map(total, groups)), self.setup, self.periods, table)

    def near(self, unit: int, periods: Floats) -> Floats:
        """From the table, within `MARGIN`."""
        costs: Floats = np.interp(periods, self.periods[:-1], self.table[unit, :-1])
        beyond = periods > self.periods[-2]
        # Far out, the planned work's share of the cost fades as 1 / period, unless failures take over.
        last, limit = self.table[unit, -2:]
        if limit < math.inf:
            costs[beyond] = limit + (last - limit) * self.periods[-2] / periods[beyond]
        return costs

    def within(self, low: float, high: float) -> Floats:
        """The finite periods of the grid in a range, with its ends."""
        periods = np.concatenate([[low], self.periods[(self.periods > low) & (self.periods < high)], [high]])
        return np.unique(periods[(periods > 0) & (periods < math.inf)])

    def together(
        self, multiples: Mapping[int, int], low: float = 0, high: float = math.inf, start: float | None = None
    ) -> tuple[float, float]:
        """The least cost of some units at these multiples of one base period, and that period."""
        stop = self.setup * busy_share(multiples.values())

        def cost(bases: Floats) -> Floats:
            return np.asarray(stop / bases + sum(self.units[unit](k * bases) for unit, k in multiples.items()))

        never = float(self.table[list(multiples), -1].sum()) if high == math.inf else math.inf
        bases = self.within(low, high)
        if not bases.size:
            return never, math.inf
        if start is None:
            rough = stop / bases + sum(self.near(unit, k * bases) for unit, k in multiples.items())
            start = float(bases[np.argmin(rough)])
        best = _least(cost, start, 8 * STEP, low, high)
        return (never, math.inf) if high == math.inf and never <= best[0] * (1 + _AS_GOOD) else best

    def lower_bound(self) -> float:
        """Whatever the periods, there is a stop at least as often as the shortest of them asks."""
        alone = Curves(self.units, 0.0, self.periods, self.table)
        bests = [alone.together({unit: 1}) for unit in range(len(self.units))]
        floors = np.minimum.accumulate(self.table[:, ::-1], axis=1)[:, ::-1]

        def cost(shortest: Floats) -> Floats:
            costs = self.setup / shortest
            later = np.minimum(np.searchsorted(self.periods, shortest), len(self.periods) - 1)
            for unit, (least, period) in enumerate(bests):
                pressed = shortest > period
                costs += np.where(pressed, np.minimum(self.units[unit](shortest), floors[unit, later]), least)
            return costs

        start = float(self.periods[np.argmin((self.setup / self.periods + floors.sum(axis=0))[:-1])])
        return min(_least(cost, start, 8 * STEP, 0, math.inf)[0], float(self.table[:, -1].sum()))


def _least(cost: Curve, start: float, reach: float, low: float, high: float) -> tuple[float, float]:
    """Closes in on a minimum by ever finer grids, which a kink or a jump does not mislead.

    Each grid is one call of the units' curves, where the shared line search would make one call a point.
    """
    least = math.inf
    for _ in range(_ZOOMS):
        periods = np.clip(start * np.exp(np.linspace(-reach, reach, 33)), low, high)
        costs = cost(periods)
        least, start, reach = float(costs.min()), float(periods[costs.argmin()]), reach / 16
    return least, start
