"""The long-run measures of components, from windows of operating time like those of a model of states."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.solvers.numerics.accuracy import HUGE, ROUNDING
from smod.solvers.simulation.budget import LIFE_STREAM
from smod.solvers.simulation.long_run import Window, derived, stretches
from smod.solvers.simulation.statistics import Estimate, Moments
from smod.solvers.simulation.units import history
from smod.solvers.simulation.units.history import TALLIES, History
from smod.solvers.simulation.units.running import PlantRunner
from smod.statelang.vocabulary import COMPONENT_COST_PARTS

_STREAM, _DISCOUNT_STREAM = 1, 5
_DISCOUNTED = 4  # times 1 / r. After that a replication stops at the rate r instead, which has the same mean

_COSTS = tuple(f"cost({part})" for part in COMPONENT_COST_PARTS)
_COST_ROWS = [TALLIES.index(part) for part in COMPONENT_COST_PARTS]
_NAMES = ("outages", "availability", "unavailability", "failure_rate", "preventive_rate", "cost_rate", *_COSTS)
_ROWS = {name: row for row, name in enumerate(_NAMES)}


class UnitStudy:
    rows: Mapping[str, int] = _ROWS

    def __init__(self, plant: PlantRunner) -> None:
        self.plant, self.budget = plant, plant.budget
        self.batch_size = plant.batch_size
        self.zeros, self.most_lives = plant.zeros, 4 * plant.batch_size(0.001)

    def first_horizon(self) -> float:
        return 8 * self.plant.span()

    def batch(self, number: int, size: int, horizon: float) -> _Batch:
        return _Batch(self.plant, number, size, horizon)

    def lives(self, number: int, size: int) -> Floats:
        """The date of the first failure of any unit."""
        plant, horizon = self.plant, self.plant.span() / 16
        units, lives = plant.start(size, self.budget.generator(LIFE_STREAM, number)), np.full(size, math.inf)
        while True:
            for unit in units:
                plant.run(unit, np.minimum(lives, horizon), dates=True, until_failure=True)
                lives = np.minimum(lives, unit.first_failure)
            if lives.max() < math.inf or horizon > HUGE:
                return lives
            horizon *= 2

    def estimates(self, window: Window) -> dict[str, Estimate | None]:
        estimates: dict[str, Estimate | None] = dict.fromkeys(self.plant.zeros, Estimate(0.0))
        for name, row in _ROWS.items():
            estimate = window.late.estimate(row)
            if estimate.hits:
                estimates[name] = (
                    estimate if estimate.error > 10 * ROUNDING * abs(estimate.value) else Estimate(estimate.value)
                )
            else:
                estimates.setdefault(name, Estimate(0.0) if window.at_rest else None)
        estimates["corrective_rate"] = estimates["failure_rate"]
        return estimates | derived(estimates, window.late, _ROWS, "outages")

    def notes(self, window: Window, estimates: Mapping[str, Estimate | None]) -> Iterator[str]:
        unseen = [name for name, estimate in self.estimates(window).items() if name in _COSTS and estimate is None]
        if unseen and estimates.get("cost_rate"):
            yield f"cost_rate and its interval leave out {', '.join(unseen)}, which never arose."
        if self.plant.discount and any(name.startswith("cost") for name in estimates):
            yield "Costs are the discount rate times their present value from new."


class _Batch:
    def __init__(self, plant: PlantRunner, number: int, size: int, horizon: float) -> None:
        generator = plant.budget.generator(_STREAM, number)
        self._plant, self._units, self._stretch = plant, plant.start(size, generator), stretches(generator, size)
        self._discounted = _discounted(plant, number, size) if plant.discount else None
        self._now = horizon / 16
        self._totals: deque[Floats] = deque(maxlen=4)  # by unit, tally and replication, at T/8, T/4, T/2 and T
        for _ in range(4):
            self.double()

    def double(self) -> None:
        self._now *= 2
        self._plant.advance(self._units, self._now * self._stretch)
        self._totals.append(np.array([unit.tallies for unit in self._units]))

    def window(self) -> Window:
        (eighth, quarter, _, whole), time = self._totals, self._now * self._stretch
        late, hits = _measures((whole - quarter) / (time * 3 / 4))
        drift = late - _measures((quarter - eighth) / (time / 8))[0]
        if self._discounted is not None:
            costs = slice(_ROWS["cost_rate"], None)
            late[costs], drift[costs] = self._discounted, 0
            hits[costs] = np.count_nonzero(self._discounted, axis=1)
        start, early_hits = _measures(quarter / (time / 4))
        return Window(
            self._now,
            Moments.of(late)._replace(hits=hits),
            Moments.of(drift),
            Moments.of(start)._replace(hits=early_hits),
            0,
            _resting(self._units),
        )


def _resting(units: list[History]) -> int:
    places = np.arange(len(units[0].now))
    return int(np.all([unit.upcoming(places) == math.inf for unit in units], axis=0).sum())


def _measures(averages: Floats) -> tuple[Floats, np.ndarray]:
    """From tallies per unit of operating time: the measures in each replication, and how many saw each.

    Quotients are linearised about the means, since a mean of quotients would be biased.
    """
    means = averages.mean(axis=2, keepdims=True)
    slowing = 1 + means[:, history.DOWNTIME]
    excess = (averages[:, history.DOWNTIME] - means[:, history.DOWNTIME]) / slowing
    rates = ((averages - means * excess[:, None]) / slowing[:, None]).sum(axis=0)
    logarithm, loss = -np.log1p(means[:, history.DOWNTIME]).sum(), excess.sum(axis=0)
    share, outages = math.exp(logarithm), averages[:, history.OUTAGES].sum(axis=0)
    costs = rates[_COST_ROWS]
    rows = [share * (outages - outages.mean() * loss), share * (1 - loss), share * loss - math.expm1(logarithm)]
    rows += [rates[history.FAILURES], rates[history.PLANNED], costs.sum(axis=0), *costs]
    seen = np.asarray(averages.any(axis=0))
    hits = [seen[history.OUTAGES], np.ones(len(loss)), *seen[[history.DOWNTIME, history.FAILURES, history.PLANNED]]]
    return np.array(rows), np.count_nonzero([*hits, seen[_COST_ROWS].any(axis=0), *seen[_COST_ROWS]], axis=1)


def _discounted(plant: PlantRunner, number: int, size: int) -> Floats:
    """The whole cost and its parts, as the rate of discount times their present value."""
    rate, generator = plant.discount, plant.budget.generator(_DISCOUNT_STREAM, number)
    units = plant.start(size, generator)
    for unit in units:
        unit.discount, unit.discounted_until = rate, _DISCOUNTED / rate
    plant.advance(units, (_DISCOUNTED + generator.standard_exponential(size)) / rate)
    costs = rate * np.sum([unit.tallies[_COST_ROWS] for unit in units], axis=0)
    return np.vstack([costs.sum(axis=0), costs])
