"""Long-run averages, as means over independent replications of a late window of time.

Each replication runs to a horizon T and is averaged over [T/4, T]. T doubles until that window agrees with
[T/8, T/4]. Windows of time, unlike those of so many events, weigh several closed classes rightly. Each
replication stretches T by a random factor, so that no window keeps in step with a periodic policy.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from smod.compiler.expressions.arrays import Floats
from smod.solvers.simulation.events.fleet import Fleet
from smod.solvers.simulation.events.plan import COSTS, OUTAGES, PAID_WATCH, WATCHED, Plan
from smod.solvers.simulation.running import Runner
from smod.solvers.simulation.statistics import SUM_ROUNDING, Estimate, Moments

_STREAM, _PILOT_STREAM = 1, 4
_PILOT_STEPS = 16  # about the events of a replication up to the first T/8
_FALSE_ALARM = 1e-3  # of the test for a drift
_OUTLASTING = 0.01  # the share of replications in which one clock may run through half the horizon
_NO_SPREAD = 1e-13  # a smaller standard error is only that windows of different lengths round differently
_FADED = 100  # an amount that has fallen so far since the start is on its way to 0


class Window(NamedTuple):
    """What one or more batches saw at one horizon."""

    horizon: float
    late: Moments  # the averages over [T/4, T]
    drift: Moments  # their changes since [T/8, T/4], then those of the state variables
    start: Moments  # the averages over [0, T/4]
    outlasting: int
    resting: int

    def merged(self, other: Window) -> Window:
        return Window(
            self.horizon,
            self.late.merged(other.late),
            self.drift.merged(other.drift),
            self.start.merged(other.start),
            self.outlasting + other.outlasting,
            self.resting + other.resting,
        )

    @property
    def at_rest(self) -> bool:
        return self.resting == self.late.size

    def settled(self) -> bool:
        """Whether no trace of the initial state shows."""
        rounding = np.zeros(len(self.drift.means))
        rounding[: len(self.late.means)] = SUM_ROUNDING * np.abs(self.late.means)
        limit = -special.ndtri(_FALSE_ALARM / 2 / len(rounding))
        drifting = np.abs(self.drift.means) > limit * self.drift.errors + rounding
        fading = (self.late.hits > 0) & (2 * self.late.hits < self.late.size)
        fading &= np.abs(self.start.means) > _FADED * np.abs(self.late.means)
        return not (drifting.any() or fading.any() or self.outlasting > _OUTLASTING * self.late.size)

    def persists(self, row: int) -> bool:
        """Whether replications differ for good, as in different closed classes, so that only more of them help."""
        return bool(self.drift.squares[row] < 2 * self.late.squares[row])


def stretches(generator: np.random.Generator, size: int) -> Floats:
    """Factors from 0.7 to 1.3. A sum of three uniforms is smooth, so it soon forgets the phase of any period."""
    return np.asarray(0.7 + 0.2 * generator.random((3, size)).sum(axis=0))


class Batch:
    """Replications that can be taken to longer and longer horizons."""

    def __init__(self, runner: Runner, number: int, size: int, horizon: float) -> None:
        self._runner, self._generator = runner, runner.generator(_STREAM, number)
        self._fleet = Fleet(runner.plan, size)
        self._stretch = stretches(self._generator, size)
        self._now = horizon / 8
        runner.advance(self._fleet, self._generator, self._now * self._stretch)
        self._before = self._fleet.collect(runner.plan)  # all that was earned before the periods kept
        self._periods: deque[tuple[Floats, np.ndarray]] = deque()  # what each earned, and the states at its end
        for _ in range(3):
            self.double()

    def double(self) -> None:
        fleet, span = self._fleet, self._now * self._stretch
        expected = fleet.left - span
        self._runner.advance(fleet, self._generator, span)
        with np.errstate(invalid="ignore"):
            self._outlasting = int((np.abs(fleet.left - expected) < SUM_ROUNDING * expected).any(axis=0).sum())
        self._now *= 2
        self._periods.append((fleet.collect(self._runner.plan), fleet.keys.copy()))
        if len(self._periods) > 3:
            self._before += self._periods.popleft()[0]

    def window(self) -> Window:
        plan, quarter = self._runner.plan, self._now / 4 * self._stretch
        (early, then), (middle, _), (last, now) = self._periods
        late, digits = (middle + last) / (3 * quarter), plan.encoding.digits
        moves: list[np.ndarray] = [digits(now, n) - digits(then, n) for n in range(len(plan.program.variables))]
        if wear := self._runner.wear:
            moves += map(np.subtract, wear.progress(now), wear.progress(then))
        return Window(
            self._now,
            Moments.of(late, plan.rows[OUTAGES]),
            Moments.of(np.vstack([late - early / (quarter / 2), *moves])),
            Moments.of((self._before + early) / quarter),
            self._outlasting,
            int(self._fleet.resting.sum()),
        )


def first_horizon(runner: Runner) -> float:
    """From the time that a few events take, so that nothing depends on the unit of time."""
    fleet, generator, steps = Fleet(runner.plan, 64), runner.generator(_PILOT_STREAM), _PILOT_STEPS
    while True:
        runner.take_steps(fleet, generator, steps)
        elapsed = fleet.elapsed(runner.plan)
        if elapsed.any():
            return 8 * float(np.median(elapsed[elapsed > 0]))
        if fleet.resting.all():
            return 1.0
        steps *= 2


def estimates(plan: Plan, window: Window) -> dict[str, Estimate | None]:
    """Every measure but the MTTF. None stands for one whose event has not occurred."""
    measures = {name: _average(plan, window, name) for name in plan.rows}
    late, rows = window.late, plan.rows
    if late.hits[rows[WATCHED]]:
        measures["inspection_rate"] = Estimate(math.inf)
        if late.hits[rows[PAID_WATCH]]:
            measures["cost(inspection)"] = measures["cost_rate"] = Estimate(
                math.copysign(math.inf, late.means[rows[PAID_WATCH]])
            )
    if measures["cost_rate"] is None and all(measures[name] for name in COSTS):
        measures["cost_rate"] = Estimate(0.0)
    return measures | derived(measures, late, rows, OUTAGES)


def derived(
    averages: Mapping[str, Estimate | None], late: Moments, rows: Mapping[str, int], partner: str
) -> dict[str, Estimate | None]:
    """The availability from its complement, and the mean times. `partner` names the rate of outages."""
    measures = {name: averages[name] for name in ("availability", "unavailability")}
    down = measures["unavailability"]
    if down is None or down.value < 0.5:
        measures["availability"] = down and down._replace(value=1 - down.value, complement=True)
    outages = averages[partner]
    for name, share in (("mean_up_time", "availability"), ("mean_down_time", "unavailability")):
        time = measures[share]
        if time is None or outages is None:
            measures[name] = None
        elif outages.value and time.value:
            measures[name] = late.ratio(rows[share])
        else:
            measures[name] = Estimate(math.inf if time.value else 0.0)
    return measures


def without_rounding(estimate: Estimate) -> Estimate:
    return estimate if estimate.error > _NO_SPREAD * abs(estimate.value) else Estimate(estimate.value)


def _average(plan: Plan, window: Window, name: str) -> Estimate | None:
    row = plan.rows[name]
    estimate, start = window.late.estimate(row), window.start.estimate(row)
    if estimate.hits:
        return without_rounding(estimate)
    if name in plan.zeros or window.at_rest:
        return Estimate(0.0)
    if 2 * start.hits > start.size:  # common at first, and never again
        return Estimate(0.0, abs(start.value) / start.hits / 3, estimate.size)
    return None
