"""A maintained system as dense matrices, solved cycle by cycle with scipy's `expm`. It shares no code with smod."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.linalg
import scipy.stats


class Time(NamedTuple):
    text: str
    law: Any  # a number, or a frozen law of scipy.stats

    @property
    def is_fixed(self):
        return isinstance(self.law, float)

    @property
    def is_exponential(self):
        return not self.is_fixed and self.law.dist.name == "expon"

    @property
    def mean(self):
        return self.law if self.is_fixed else self.law.mean()


def fixed(time):
    return Time(repr(float(time)), float(time))


def exponential(mean):
    return Time(f"exponential(mean = {mean!r})", scipy.stats.expon(scale=mean))


def weibull(shape, scale):
    return Time(f"weibull(shape = {shape!r}, scale = {scale!r})", scipy.stats.weibull_min(shape, scale=scale))


def gamma(shape, scale):
    return Time(f"gamma(shape = {shape!r}, scale = {scale!r})", scipy.stats.gamma(shape, scale=scale))


def lognormal(mu, sigma):
    return Time(f"lognormal(mu = {mu!r}, sigma = {sigma!r})", scipy.stats.lognorm(sigma, scale=math.exp(mu)))


def uniform(low, high):
    return Time(f"uniform(low = {low!r}, high = {high!r})", scipy.stats.uniform(low, high - low))


NEVER = fixed(math.inf)


def close_to(expected, tolerance=1e-10):
    """Relative only: pytest's default absolute margin would accept any tiny answer."""
    return pytest.approx(expected, rel=tolerance, abs=0)


class Stop(NamedTuple):
    duration: Time
    cost: float
    cost_per_time: float
    restart: dict[int, float]

    def text(self):
        restart = " | ".join(f"{chance!r}: x = {state}" for state, chance in self.restart.items())
        costs = f"cost {self.cost!r}; cost {self.cost_per_time!r} per time"
        return f"{{ duration {self.duration.text}; {costs}; restart {restart} }}"


@dataclass
class System:
    """State 0 is initial. Every state must lead to a corrective one, and vanishing states are up."""

    rates: np.ndarray
    down: set[int]
    corrective: dict[int, Stop]
    preventive: dict[int, Stop] = field(default_factory=dict)
    intervals: dict[int, Time] = field(default_factory=dict)
    immediate: dict[int, dict[int, float]] = field(default_factory=dict)
    age: Time = NEVER
    at_age: Stop | None = None

    def text(self):
        """An inspection booked in state x costs x, which makes it free in state 0; running costs x / 4."""
        lines = [f"var x in 0..{len(self.rates) - 1} = 0", "down when " + " or ".join(f"x == {i}" for i in self.down)]
        for i, j in zip(*self.rates.nonzero(), strict=True):
            lines.append(f"step: x == {i} -> x = {j} rate {float(self.rates[i, j])!r} cost 2")
        for i, branches in self.immediate.items():
            outcome = " | ".join(f"{chance!r}: x = {j}" for j, chance in branches.items())
            lines.append(f"switch: x == {i} -> {outcome} immediately cost 3")
        lines += [f"inspect when x == {i} every {time.text} cost {i}" for i, time in self.intervals.items()]
        lines += [f"corrective when x == {i} {stop.text()}" for i, stop in self.corrective.items()]
        lines += [f"preventive when x == {i} {stop.text()}" for i, stop in self.preventive.items()]
        if self.at_age:
            lines.append(f"preventive at age {self.age.text} {self.at_age.text()}")
        return "\n".join([*lines, "cost x / 4 per time", "measure level = x"])

    def measures(self):
        cycles = _Cycles(self)
        size = len(self.rates)
        ending = cycles.restarts - np.eye(size)
        ending[:, 0] = 1
        weights = np.linalg.solve(ending.T, np.eye(size)[0])
        totals = weights @ cycles.totals
        time, stops, inspections = totals[:size], totals[size : 4 * size], totals[4 * size :]
        stopped = stops * cycles.of_stops(lambda stop: stop.duration.mean)
        paid = stops * cycles.of_stops(lambda stop: stop.cost)
        lost = stopped * cycles.of_stops(lambda stop: stop.cost_per_time)
        down, level = cycles.down, np.arange(size)
        arrivals = time @ self.rates
        passages = (arrivals + weights) @ cycles.visits * cycles.vanishing
        switches = passages.sum()
        failures = ((time * ~down) @ self.rates + passages @ cycles.jumps) @ down
        found = {
            "availability": time @ ~down,
            "unavailability": time @ down + stopped.sum(),
            "failure_rate": failures,
            "preventive_rate": stops[size:].sum(),
            "corrective_rate": stops[:size].sum(),
            "level": time @ level + stopped @ np.tile(level, 3),
            "rate(step)": arrivals.sum(),
            "cost(preventive)": paid[size:].sum(),
            "cost(corrective)": paid[:size].sum(),
            "cost(planned_downtime)": lost[size:].sum(),
            "cost(unplanned_downtime)": lost[:size].sum(),
            "cost(running)": time @ level / 4,
            "cost(transitions)": 2 * arrivals.sum() + 3 * switches,
        }
        if self.immediate:
            found["rate(switch)"] = switches
        watched = [i for i, interval in self.intervals.items() if interval.mean == 0]
        if not watched:
            found["inspection_rate"] = inspections.sum()
        if set(watched) <= {0}:
            found["cost(inspection)"] = inspections @ level
            found["cost_rate"] = sum(value for name, value in found.items() if name.startswith("cost("))
        length = time.sum() + stopped.sum()
        return {name: value / length for name, value in found.items()} | {"mttf": self._mttf()}

    def _mttf(self):
        size = len(self.rates)
        cycles = _Cycles(replace(self, corrective=dict.fromkeys(self.down, Stop(fixed(0), 0, 0, {}))))
        durations = cycles.of_stops(lambda stop: stop.duration.mean)
        lengths = cycles.totals[:, :size].sum(axis=1) + cycles.totals[:, size : 4 * size] @ durations
        reached = np.linalg.matrix_power(np.eye(size) + cycles.restarts, size)[0] > 1e-14
        if cycles.totals[reached, size : 2 * size].sum() < 1e-14:
            return math.inf
        return np.linalg.solve(np.eye(reached.sum()) - cycles.restarts[reached][:, reached], lengths[reached])[0]


class _Cycles:
    """`totals` has a row for each state restarted in, and five groups of columns, each by state:

    the time spent, corrective stops, preventive stops, stops at the age limit, and inspections booked.
    """

    def __init__(self, system):
        self._system = system
        self._size = size = len(system.rates)
        states = np.arange(size)
        self.down, self.vanishing = np.isin(states, list(system.down)), np.isin(states, list(system.immediate))
        self._taken, self._found = np.isin(states, list(system.corrective)), np.isin(states, list(system.preventive))
        self._running = ~self._taken & ~self.vanishing
        self.jumps = np.array([self._row(system.immediate.get(i, {})) for i in states])
        self.visits = np.linalg.inv(np.eye(size) - self.jumps)
        self.settle = self.visits * ~self.vanishing
        self._moves = (system.rates @ self.settle) * self._running[:, None]
        # The rows of states that never run only keep the generator regular.
        self._generator = self._moves * self._running - np.diag(self._moves.sum(axis=1) + ~self._running)
        self._per_time = self._columns(0, np.eye(size)) + self._columns(1, self._moves * self._taken)
        self._intervals = [system.intervals.get(i, NEVER) for i in states]
        self._stops = [system.corrective.get(i) for i in states] + [system.preventive.get(i) for i in states]
        self._stops += [system.at_age] * size
        totals = self._booked() * self._running[:, None] + self._columns(1, np.diag(self._taken))
        self.totals = self.settle @ totals
        restarts = np.array([self._row(stop.restart if stop else {}) for stop in self._stops])
        self.restarts = self.totals[:, size : 4 * size] @ restarts

    def of_stops(self, read):
        return np.array([read(stop) if stop else 0.0 for stop in self._stops])

    def _row(self, chances):
        return np.array([chances.get(j, 0.0) for j in range(self._size)])

    def _columns(self, group, block):
        return np.kron(np.eye(5)[group], block)

    def _booked(self):
        age = self._system.age
        if age.mean == math.inf or age.is_exponential:
            return self._without_age_clock(1 / age.mean)
        if all(time.is_exponential or time.mean in (0, math.inf) for time in self._intervals):
            return self._with_memoryless_inspections()
        return self._with_fixed_inspections()

    def _inspection(self, i, ends):
        """The totals of an inspection that finds the law `ends`, and the states that it leaves running."""
        counted = self._columns(4, np.eye(self._size)[i]) * ends.sum()
        return counted + self._columns(2, ends * self._found), ends * ~self._found

    def _without_age_clock(self, ageing):
        size = self._size
        generator = self._generator - ageing * np.eye(size)
        per_time = self._per_time + self._columns(3, ageing * np.eye(size))
        totals, onward = np.zeros((size, 5 * size)), np.zeros((size, size))
        for i in np.flatnonzero(self._running):
            if self._intervals[i].mean:
                ends, times = (matrix[i] for matrix in kernels(generator, self._intervals[i]))
            elif self._found[i]:
                ends, times = np.eye(size)[i], np.zeros(size)
            else:
                times = np.eye(size)[i] / -generator[i, i]
                ends = times @ generator + np.eye(size)[i]
            totals[i], onward[i] = self._inspection(i, ends)
            totals[i] += times @ per_time
        return np.linalg.solve(np.eye(size) - onward, totals)

    def _with_memoryless_inspections(self):
        """A chain on pairs: the state seen last, and the present one."""
        size, unit = self._size, np.eye(self._size)
        generator, per_time = np.kron(unit, self._generator), np.tile(self._per_time, (size, 1))
        fresh = np.arange(size) * (size + 1)
        for i, interval in enumerate(self._intervals):
            for j in range(size):
                pair = i * size + j
                if interval.mean:
                    seen = unit[j] / interval.mean
                    generator[pair, pair] -= 1 / interval.mean
                else:
                    seen = self._generator[j] * (1 - unit[j])
                    generator[pair, i * size : (i + 1) * size] -= seen
                totals, onward = self._inspection(i, seen)
                per_time[pair] += totals
                generator[pair, fresh] += onward
        ends, times = kernels(generator, self._system.age)
        totals = (times @ per_time + ends @ self._columns(3, np.tile(unit, (size, 1))))[fresh]
        at_once = self._found & [interval.mean == 0 for interval in self._intervals]
        return np.where(at_once[:, None], self._columns(2, unit), totals)

    def _with_fixed_inspections(self):
        """Intervals are whole numbers. The totals for a known age limit are averaged between the inspections."""
        age = self._system.age
        if age.is_fixed:
            return self._until(np.array([age.law]), math.ceil(age.law))[-1][0]
        low, high = age.law.support()
        assert low % 1 == 0, "the density must be smooth between whole numbers"
        nodes, weights = np.polynomial.legendre.leggauss(24)
        count = math.ceil(min(high, age.law.isf(1e-17)))
        limits = count - (1 - nodes) / 2
        return sum(
            np.tensordot(weights / 2 * age.law.pdf(limits - count + whole + 1), totals, 1)
            for whole, totals in enumerate(self._until(limits, count))
        )

    def _until(self, limits, count):
        """The totals under the age limits `limits - count + 1`, then under each a unit later, up to `limits`."""
        found = []
        for whole in range(count):
            ends, times = _exponentials(self._generator, limits - count + whole + 1)
            totals = times @ self._per_time + ends @ self._columns(3, np.eye(self._size))
            for i, interval in enumerate(self._intervals):
                if interval.law <= whole:
                    ends, times = (matrix[i] for matrix in kernels(self._generator, interval))
                    inspected, onward = self._inspection(i, ends)
                    totals[:, i] = inspected + times @ self._per_time + onward @ found[whole - int(interval.law)]
            found.append(totals)
        return found


def _exponentials(generator, times):
    """exp(A t) and its integral, as blocks of one exponential (Van Loan, 1978)."""
    size = len(generator)
    block = np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]])
    found = scipy.linalg.expm(block * np.minimum(times, 1e7)[:, None, None])
    return found[:, :size, :size], found[:, :size, size:]


def kernels(generator, time):
    """The matrices b and s. A continuous law goes by the tanh-sinh rule on its quantiles."""
    if time.mean == math.inf:
        return np.zeros_like(generator), np.linalg.inv(-generator)
    times, weights = np.array([time.law]), np.ones(1)
    if not time.is_fixed:
        step = 1 / 48
        places = np.arange(step / 2, 3.4, step)
        tails = 1 / (1 + np.exp(np.pi * np.sinh(places)))
        times = np.concatenate([time.law.ppf(tails), time.law.isf(tails)])
        weights = np.tile(step * np.pi * np.cosh(places) * tails * (1 - tails), 2)
    return tuple(np.tensordot(weights, part, 1) for part in _exponentials(generator, times))
