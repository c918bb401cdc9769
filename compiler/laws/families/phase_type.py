"""The time that a Markov chain takes to leave its phases. Only positive terms are summed, to keep both tails."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from smod.compiler.laws.arguments import SUM_TOLERANCE, WIDEST_RATIO, LawError, NoLawError
from smod.compiler.laws.by_tails import FAINT, LawByTails
from smod.compiler.laws.families.exponential import Exponential
from smod.compiler.laws.law import Apply, Exact, Floats, Given, Law, Stages

_EXTRA_TERMS = 18  # of a series in x <= 1, beyond one for each phase
_LARGEST = 1e300  # rate or mean: sums of them are still floats
_ROUNDING = 1e-15  # of the sum of a row, as a share of its diagonal
_NEWTON_TOLERANCE = 1e-9  # of a step, whose square is the error that is left
_MOST_JUMPS = 30  # on average, for a draw to follow the chain rather than invert the law


class _Tables(NamedTuple):
    """Any time is a sum of distinct `steps` and a remainder of x / rate, with x below 1."""

    rate: float
    steps: list[tuple[float, Floats]]  # longest first, with their transition matrices; the last state is the end
    ended: Floats  # by phase, the series in x of exp(x) times the chance to end within the remainder
    running: Floats  # the same for the chance to go on
    ending: Floats  # the same for the density of the end


class PhaseType(LawByTails):
    """`rates` lead from phase to phase and have a zero diagonal; `exits` end the time, which must end for certain."""

    signed = ("generator",)
    probabilities = "initial"
    smooth = False  # phases of very different speeds bend the quantile function sharply

    def __init__(self, initial: Floats, rates: Floats, exits: Floats) -> None:
        self.initial, self.rates, self.exits = initial, rates, exits
        self._outflows = rates.sum(axis=1) + exits
        self._moves = np.column_stack([rates, exits])
        self._generator = rates - np.diag(self._outflows)
        arguments = {"initial": initial.tolist(), "generator": self._generator.tolist()}
        super().__init__(self._accrued(np.ones(len(exits))), "", initial.tobytes(), self._moves.tobytes(), **arguments)
        reached, self.power_at_zero = initial > 0, 1.0  # the fewest phases on a way to the end
        while not exits[reached].any():
            reached, self.power_at_zero = reached | (rates[reached] > 0).any(axis=0), self.power_at_zero + 1

    @classmethod
    def from_arguments(cls, **given: Sequence[Any]) -> Law:
        initial, generator = np.array(given["initial"]), np.array(given["generator"])
        diagonal = np.diag(generator)
        rates = generator - np.diag(diagonal)
        for row, column in np.argwhere((rates < 0) | (np.abs(generator) > _LARGEST))[:1] + 1:
            demand = "at least -1e300" if row == column else "a rate from 0 to 1e300"
            raise LawError(f"generator[{row},{column}]", demand)
        exits = np.array([-math.fsum(row) for row in generator.tolist()])
        for row in np.flatnonzero(exits < -SUM_TOLERANCE * np.abs(diagonal))[:1]:
            cause = f"row {row + 1} in 'generator' of phase_type sums to {-exits[row]:.10g}, above 0"
            raise NoLawError(cause, "the diagonal entry is minus the total rate out of the phase, the end included")
        exits[exits <= _ROUNDING * np.abs(diagonal)] = 0
        reached = _closure(initial > 0, rates)
        for row in np.flatnonzero(reached & ~_closure(exits > 0, rates.T))[:1]:
            fix = "a phase ends the time at the rate by which its row sums below 0; give no row for the end itself"
            raise NoLawError(f"phase_type never ends once it is in phase {row + 1}", fix)
        if reached.sum() == 1:
            return Exponential.from_arguments(rate=exits[reached].item())
        speeds = np.append(rates[reached], exits[reached])
        if speeds.max() / WIDEST_RATIO > speeds[speeds > 0].min():
            raise NoLawError("the rates of phase_type differ by more than a factor of 1e100", "drop the fastest phases")
        law = PhaseType(initial[reached] / initial.sum(), rates[np.ix_(reached, reached)], exits[reached])
        if not law.mean < _LARGEST:
            raise NoLawError("the mean of phase_type is beyond the limit of 1e300", "raise its rates")
        return law

    def exact_arguments(self, exact: Callable[[Any], Exact]) -> Given:
        """The diagonal follows from the other rates, so that its rounding opens no exit."""
        generator = [list(map(exact, row)) for row in self.rates]
        for phase, row in enumerate(generator):
            row[phase] = -sum(row, exact(self.exits[phase]))
        return {"initial": exact(self.initial.tolist()), "generator": generator}

    @staticmethod
    def transform_formula(apply: Apply, rate: Exact, power: int, initial: Exact, generator: Exact) -> Exact:
        """power! initial (rate I - generator)^-(power + 1) exits, over the phases that can be reached."""
        reached = np.flatnonzero(_closure(np.array(initial, bool), np.array(generator, bool))).tolist()
        column = [-sum(generator[i][j] for j in reached) for i in reached]
        matrix = [[rate * (i == j) - generator[i][j] for j in reached] for i in reached]
        for _ in range(power + 1):
            column = _solved(matrix, column)
        return math.factorial(power) * sum(initial[i] * entry for i, entry in zip(reached, column, strict=True))

    def _accrued(self, rewards: Floats) -> float:
        """The mean of what accrues at the given rate in each phase, by eliminating the phases in turn."""
        size = len(rewards)
        rows = np.vstack([np.column_stack([self._moves, rewards]), np.append(self.initial, [0.0, 0.0])])
        with np.errstate(all="ignore"):
            for phase in range(size):
                onward = rows[phase, phase + 1 :]
                rows[phase + 1 :, phase + 1 :] += np.outer(rows[phase + 1 :, phase], onward / onward[:-1].sum())
        return float(rows[-1, -1])

    @functools.cached_property
    def _tables(self) -> _Tables:
        size = len(self.exits)
        rate = 2.0 ** math.frexp(self._outflows.max())[1]  # a power of 2, so that times split exactly
        jump = np.vstack([self._moves / rate, np.zeros(size + 1)]) + np.diag(np.append(1 - self._outflows / rate, 1))
        series = [np.eye(size + 1)]
        for power in range(1, size + _EXTRA_TERMS):
            series.append(series[-1] @ jump / power)
        terms = np.array(series)
        steps: list[tuple[float, Floats]] = []
        time, matrix = 1 / rate, terms.sum(axis=0)
        while time < math.inf and (not steps or steps[-1][1][:-1, :-1].any()):
            matrix = matrix / matrix.sum(axis=1, keepdims=True)  # or each squaring would double the rounding
            steps.append((time, matrix))
            time, matrix = 2 * time, matrix @ matrix
        inside = terms[:, :-1, :-1]
        return _Tables(rate, steps[::-1], terms[:, :-1, -1], inside.sum(axis=2), inside @ self.exits)

    def _start(self, count: int) -> Floats:
        return np.tile(np.append(self.initial, 0.0), (count, 1))

    def _at(self, times: Floats) -> tuple[Floats, Floats]:
        """The law of the phase after the whole steps in each time, and the x of the remainder."""
        tables = self._tables
        left = np.clip(np.ravel(times).astype(float), 0, tables.steps[0][0])
        phases = self._start(len(left))
        for step, matrix in tables.steps:
            taken = np.flatnonzero(left >= step)
            phases[taken] = phases[taken] @ matrix
            left[taken] -= step
        return phases, left * tables.rate

    def cdf(self, times: Floats) -> Floats:
        phases, x = self._at(times)
        chances = phases[:, -1] + np.exp(-x) * _series(self._tables.ended @ phases[:, :-1].T, x)
        return np.minimum(chances, 1.0).reshape(np.shape(times))

    def survival(self, times: Floats) -> Floats:
        phases, x = self._at(times)
        chances = np.exp(-x) * _series(self._tables.running @ phases[:, :-1].T, x)
        return np.minimum(chances, 1.0).reshape(np.shape(times))

    def _far_cumulative_hazard(self, ages: Floats) -> Floats:
        return np.array([self._survivors(age)[1] for age in ages.tolist()])

    def hazard(self, ages: Floats) -> Floats:
        phases, x = self._at(ages)
        left, flow = (_series(table @ phases[:, :-1].T, x) for table in (self._tables.running, self._tables.ending))
        rates = flow / left
        for place in np.flatnonzero(left < FAINT):
            rates[place] = self._survivors(np.ravel(ages)[place])[0] @ self.exits
        return rates.reshape(np.shape(ages))

    def _survivors(self, age: float) -> tuple[Floats, float]:
        """The law of the phase among those that reach an age, and the cumulative hazard.

        Squares the transition matrix, and keeps its size apart so that nothing underflows.
        """
        from scipy.linalg import expm

        halvings = max(math.ceil(math.log2(age) + math.log2(self._outflows.max())), 0)
        matrix, logarithm = np.maximum(expm(self._generator * math.ldexp(age, -halvings)), 0), 0.0
        for _ in range(halvings):
            matrix = matrix @ matrix
            logarithm = 2 * logarithm + math.log(size := matrix.max())
            matrix /= size
        phases = self.initial @ matrix
        return phases / phases.sum(), -logarithm - math.log(phases.sum())

    @functools.cached_property
    def limiting_hazard(self) -> float:  # type: ignore[override]
        return float(-np.linalg.eigvals(self._generator).real.max())

    @property
    def stage_count(self) -> int:
        return len(self.exits)

    def stages(self) -> Stages:
        sources, targets = self.rates.nonzero()
        return Stages(self.initial, sources, targets, self.rates[sources, targets], self.exits)

    def quantile(self, lower_tail: Floats) -> Floats:
        return self._time(np.ravel(lower_tail), 1 - np.ravel(lower_tail)).reshape(np.shape(lower_tail))

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return self._time(1 - np.ravel(upper_tail), np.ravel(upper_tail)).reshape(np.shape(upper_tail))

    def _time(self, below: Floats, above: Floats) -> Floats:
        """Takes each step that does not overshoot the smaller tail, then solves for the remainder."""
        tables, early = self._tables, below < 0.5
        times, phases = np.zeros(len(below)), self._start(len(below))
        for step, matrix in tables.steps:
            later = phases @ matrix
            taken = np.where(early, later[:, -1] < below, later[:, :-1].sum(axis=1) > above)
            phases[taken] = later[taken]
            times[taken] += step
        missing = np.where(early, below - phases[:, -1], phases[:, :-1].sum(axis=1) - above)
        times += _remainder(tables.ended @ phases[:, :-1].T, missing) / tables.rate
        return np.where(above > 0, times, math.inf)

    @functools.cached_property
    def _mean_jumps(self) -> float:
        return self._accrued(self._outflows)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        if self._mean_jumps > _MOST_JUMPS:
            return super().sample(generator, size)
        thresholds = self._moves.cumsum(axis=1)
        thresholds /= thresholds[:, -1:]
        times, running = np.zeros(size), np.arange(size)
        phases = self.initial.cumsum()[:-1].searchsorted(generator.random(size), "right")
        while len(running):
            times[running] += generator.standard_exponential(len(running)) / self._outflows[phases]
            phases = (generator.random((len(running), 1)) >= thresholds[phases]).sum(axis=1)
            going = phases < len(self.exits)
            running, phases = running[going], phases[going]
        return times


def _solved(matrix: list[list[Exact]], column: list[Exact]) -> list[Exact]:
    """By Gauss-Jordan elimination. The diagonal dominates, so no pivot is 0."""
    rows = [[*row, entry] for row, entry in zip(matrix, column, strict=True)]
    for phase in range(len(rows)):
        pivot = rows[phase] = [entry / rows[phase][phase] for entry in rows[phase]]
        for other, row in enumerate(rows):
            if other != phase and row[phase]:
                rows[other] = [entry - row[phase] * part for entry, part in zip(row, pivot, strict=True)]
    return [row[-1] for row in rows]


def _closure(marked: Any, rates: Floats) -> Any:
    for _ in range(len(rates)):
        marked = marked | (rates[marked] > 0).any(axis=0)
    return marked


def _series(coefficients: Floats, x: Floats) -> Floats:
    total = np.zeros(len(x))
    for row in coefficients[::-1]:
        total *= x
        total += row
    return total


def _remainder(coefficients: Floats, missing: Floats) -> Floats:
    """The x at which exp(-x) times the series is `missing`. In logarithms that is nearly a line, which suits Newton."""
    slopes = coefficients * np.arange(len(coefficients))[:, None]
    x = (missing > 0).astype(float)
    with np.errstate(all="ignore"):
        for _ in range(50):
            value = _series(coefficients, x)
            change = (np.log(missing / value) + x) / (_series(slopes, x) / value - x)
            x, before = np.clip(x * np.exp(np.where(np.isfinite(change), change, 0)), missing, 1.0), x
            if (np.abs(x - before) <= _NEWTON_TOLERANCE * x).all():
                break
    return x
