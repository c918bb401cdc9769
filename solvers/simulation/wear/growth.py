"""The mean and the variance that a gamma process gathers over time, and draws of its increments."""

from __future__ import annotations

import math

import numpy as np

from smod.compiler.components import AGE, GammaProcess
from smod.compiler.expressions.arrays import Floats, Indices, Mask
from smod.compiler.expressions.values import Values
from smod.compiler.space.encoding import Encoding, Keys
from smod.compiler.space.faults import out_of_range
from smod.solvers.simulation.wear.encoding import real
from smod.solvers.simulation.wear.reading import positions_of, reads_age, switches
from smod.statelang.errors import InputError, NoAnswerError

_FIRST_AGE = 2.0**-100
_OCTAVE = 2 ** np.linspace(0, 1, 129)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_MOST_JUMPS = 200_000  # in one doubling of the age
_SCALE_BAND = 0.1  # a scale that stays within this share counts as one, with the mean and variance kept
_SLIGHT_SHAPE = 1e-3  # so little at the start of life that the scale is not followed
_STEADY_SHAPE = 1e24  # stands for a variance of 0


class Rates:
    """The mean and the variance per unit of time, in a batch of states."""

    def __init__(self, process: GammaProcess, encoding: Encoding, keys: Keys, values: Values) -> None:
        self._process, self._encoding, self._keys, self._values = process, encoding, keys, values
        evaluator = encoding.evaluator(keys, values)
        self._read = read = {
            name: np.broadcast_to(evaluator.read(term), evaluator.size) for name, term in process.arguments.items()
        }
        self.mean: Floats = read["mean"] if "mean" in read else read["shape"] * read["scale"]
        self.variance: Floats = read["variance"] if "mean" in read else self.mean * read["scale"]
        first, second = read.values()
        self.valid: Mask = (first >= 0) & (second >= 0) & (self.mean + self.variance < math.inf)
        self.valid &= (self.mean > 0) | (self.variance == 0)

    def fault(self) -> InputError:
        process, place = self._process, int(self.valid.argmin())
        for name, term in process.arguments.items():
            if not 0 <= (value := float(self._read[name][place])) < math.inf:
                subject, key = f"'{name}' of gamma_process", self._keys[:, place]
                return out_of_range(term, value, subject, process.span, self._encoding, key, self._values)
        if self.mean[place]:
            return InputError("this wear grows beyond the limit of 1e308", process.span, "use larger units")
        return InputError("this wear has a mean of 0 but a variance", process.span, "make both 0, or neither")


class Schedule:
    """The integrals of the rates over age, in one discrete state. It grows as far as a replication gets."""

    def __init__(self, process: GammaProcess, encoding: Encoding, key: Keys, values: Values) -> None:
        self._process, self._encoding, self._key, self._values = process, encoding, key[:, None].copy(), values
        self._switches = switches(process.arguments.values(), reads_age)
        self._fault: InputError | None = None  # what lies just beyond the last age
        self._ages = np.array([0, _FIRST_AGE])
        self._means, self._variances = (np.array([0, amount]) for amount in self._first_cell())
        self._changes = np.zeros(0)  # the ages at which the scale changes
        self._scale, self._shape = math.nan, 0.0  # the last scale, and the shape gathered

    def gathered(self, ages: Floats) -> tuple[Floats, Floats]:
        return self.mean(ages), np.interp(ages, self._ages, self._variances)

    def mean(self, ages: Floats) -> Floats:
        return np.asarray(np.interp(ages, self._ages, self._means))

    def limit(self, ages: Floats, wanted: float = 0.0) -> Floats:
        """How far from each age the scale is known to stay the same. The age `wanted` is sure to be reached."""
        ages = ages * (1 + 1e-13)
        while max(ages.max(), wanted) >= self._ages[-1]:
            self._extend()
        return np.append(self._changes, self._ages[-1])[self._changes.searchsorted(ages, "right")]

    def _keys(self, ages: Floats) -> Keys:
        keys = self._key.repeat(len(ages), axis=1)
        real(keys, AGE)[:] = ages
        return keys

    def _rates(self, ages: Floats) -> Rates:
        return Rates(self._process, self._encoding, self._keys(ages), self._values)

    def _first_cell(self) -> list[float]:
        """Near 0 a rate is taken as a power of the age, which may be negative."""
        rates = self._rates(np.array([_FIRST_AGE, 2 * _FIRST_AGE]))
        if not rates.valid.all():
            raise rates.fault()
        found = []
        for near, far in (rates.mean, rates.variance):
            power = 1 + math.log2(far / near) if near and far else 1
            if power < 1e-9:
                fix = "near age 0 a rate must grow more slowly than 1 / age"
                raise InputError("this wear is infinite from the start", self._process.span, fix)
            found.append(near * _FIRST_AGE / power)
        return found

    def _extend(self) -> None:
        if self._fault:
            raise self._fault
        edges = self._ages[-1] * _OCTAVE
        jumps = self._jumps(edges)
        edges = np.union1d(edges, jumps)
        halves = np.diff(edges) / 2
        rates = self._rates((edges[:-1, None] + halves[:, None] * (1 + _NODES)).ravel())
        means, variances = (rate.reshape(-1, 3) @ _WEIGHTS * halves for rate in (rates.mean, rates.variance))
        if not rates.valid.all():
            self._fault, count = rates.fault(), int(rates.valid.argmin()) // 3
            edges, means, variances = edges[: count + 1], means[:count], variances[:count]
        self._note_changes(edges[:-1], means, variances, jumps)
        self._ages = np.append(self._ages, edges[1:])
        self._means = np.append(self._means, self._means[-1] + means.cumsum())
        self._variances = np.append(self._variances, self._variances[-1] + variances.cumsum())

    def _note_changes(self, starts: Floats, means: Floats, variances: Floats, jumps: Floats) -> None:
        wearing = means > 0
        if not wearing.any():
            return
        stretches = jumps.searchsorted(starts[wearing], "right")
        scales = np.append(self._scale, np.maximum(variances[wearing] / means[wearing], 1e-300))
        shapes = self._shape + (means[wearing] / scales[1:]).cumsum()
        logarithms = np.log(scales)
        drifted = (np.diff(np.floor(logarithms / _SCALE_BAND + 0.37)) != 0) & (shapes > _SLIGHT_SHAPE)
        jumped = (np.diff(stretches, prepend=0) > 0) & (np.abs(np.diff(logarithms)) > 1e-9)
        self._changes = np.append(self._changes, starts[wearing][(drifted | jumped) & ~np.isnan(scales[:-1])])
        self._scale, self._shape = scales[-1], shapes[-1]

    def _jumps(self, edges: Floats) -> Floats:
        """The ages at which a switch changes, by halving every cell whose ends differ."""

        def positions(ages: Floats) -> Floats:
            return positions_of(self._switches, self._encoding.evaluator(self._keys(ages), self._values))

        low, high = edges[:-1], edges[1:]
        for _ in range(34):
            differing = (positions(low) != positions(high)).any(axis=0)
            low, high = low[differing], high[differing]
            if not len(low):
                break
            if len(low) > _MOST_JUMPS:
                cause = f"the rates of this wear change more than {_MOST_JUMPS:,} times in one life"
                raise NoAnswerError(cause, self._process.span, "give their averages")
            middle = (low + high) / 2
            low, high = np.append(low, middle), np.append(middle, high)
        else:
            high = high[(positions(low) != positions(high)).any(axis=0)]
        return np.sort(high)


class Steady:
    """One process in each of some replications, from now on, where its rates do not read the age."""

    def __init__(self, rates: Rates) -> None:
        if not rates.valid.all():
            raise rates.fault()
        self._mean, self._variance = rates.mean, rates.variance
        self.wearing: Mask = rates.mean > 0

    def first_share(self, places: Indices, start: Floats, middle: Floats, end: Floats) -> Floats:
        """Of the mean that is gathered from start to end, the part before the middle."""
        return np.full(len(places), 0.5)

    def between(self, places: Indices, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        return self._mean[places] * (end - start), self._variance[places] * (end - start)

    def limit(self, places: Indices, times: Floats) -> Floats:
        return np.full(len(places), math.inf)


class Ageing:
    """The same where they do. `choice` says which schedule each replication follows."""

    def __init__(self, schedules: list[Schedule], choice: Indices, ages: Floats) -> None:
        self._schedules, self._choice, self._ages = schedules, choice, ages
        self.wearing: Mask = np.ones(len(ages), bool)

    def _groups(self, places: Indices) -> list[tuple[Schedule, Indices | slice]]:
        if len(self._schedules) == 1:
            return [(self._schedules[0], slice(None))]
        choice = self._choice[places]
        return [(self._schedules[n], (choice == n).nonzero()[0]) for n in np.bincount(choice).nonzero()[0].tolist()]

    def first_share(self, places: Indices, start: Floats, middle: Floats, end: Floats) -> Floats:
        # Three close ages in a row are found faster than each on its own.
        means = np.column_stack([start, middle, end]) + self._ages[places, None]
        for schedule, own in self._groups(places):
            means[own] = schedule.mean(means[own])
        whole = means[:, 2] - means[:, 0]
        return np.where(whole > 0, np.clip((means[:, 1] - means[:, 0]) / whole, 0, 1), 0.5)

    def between(self, places: Indices, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        ages, found = self._ages[places], np.empty((2, len(places)))
        for schedule, own in self._groups(places):
            found[:, own] = np.subtract(schedule.gathered((ages + end)[own]), schedule.gathered((ages + start)[own]))
        return found[0], found[1]

    def limit(self, places: Indices, times: Floats) -> Floats:
        ages = self._ages[places]
        found = ages + times
        for schedule, own in self._groups(places):
            found[own] = schedule.limit(found[own])
        return found - ages


def increments(generator: np.random.Generator, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Gamma draws with these moments, and their shapes."""
    wearing = means > 0
    shapes = np.where(wearing, np.minimum(means * (means / np.abs(variances)), _STEADY_SHAPE), 0.0)
    return np.where(shapes > 0, generator.standard_gamma(shapes) / shapes * means, 0.0), shapes
