"""The mean and the variance that a wear process gathers over time."""

import math

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices, Mask
from smod.compiler.expressions.switches import is_repeating, switches
from smod.compiler.expressions.wear_terms import AGE, WearTerm
from smod.compiler.wear.encoding import Line
from smod.compiler.wear.rates import FIRST_AGE, Rates, gathered_at_first
from smod.solvers.breakpoints import EVERY_SIZE, breakpoints, landmarks
from smod.solvers.numerics.accuracy import SAME_INSTANT, TINY
from smod.solvers.numerics.breakpoints import TooManyBreakpointsError
from smod.solvers.numerics.quadrature import gauss_rule
from smod.statelang.errors import InputError, NoAnswerError

_OCTAVE = 2 ** np.linspace(0, 1, 129)  # cells so narrow that the table is interpolated linearly
_CELLS = 32  # between two landmarks, to the same end
_ORDER = 3  # of Gauss's rule, whose error in a cell is far below that of the interpolation
_MOST_JUMPS = 200_000  # in one doubling of the age
_SCALE_BAND = 0.1  # a scale that stays within this share counts as one, with the mean and variance kept
_BAND_OFFSET = 0.37  # keeps the edges of the bands off round scales, where rounding would flicker between two
_SAME_SCALE = 1e-9  # a smaller relative change of the scale at a break point is rounding
_FEW_JUMPS = 1e-3  # so little wear at the start of life, counted in scales, that the scale is not followed


class Schedule:
    """The integrals of the rates over age, in one discrete state. It grows as far as a replication gets.

    The cells are dense everywhere, and denser between landmarks. The table ends at the first age with an invalid rate.
    """

    def __init__(self, process: WearTerm, line: Line) -> None:
        self._process, self._line = process, line
        self._fault: InputError | None = None  # what lies just beyond the last age
        self._ages = np.array([0, FIRST_AGE])
        self._means, self._variances = gathered_at_first(process, line) * [0, 1]
        self._changes = np.zeros(0)  # the ages at which the scale changes
        self._scale, self._count = math.nan, 0.0  # the last scale, and the mean gathered in scales
        self._landmarks, self._searched = np.zeros(0), 0.0  # and up to which age they are known
        Rates.along(process, line, EVERY_SIZE).refuse_underflow()

    def gathered(self, ages: Floats) -> tuple[Floats, Floats]:
        return self.mean(ages), np.interp(ages, self._ages, self._variances)

    def mean(self, ages: Floats) -> Floats:
        return np.asarray(np.interp(ages, self._ages, self._means))

    def limit(self, ages: Floats, wanted: float = 0.0) -> Floats:
        """How far from each age the scale is known to stay the same. The age `wanted` is sure to be reached."""
        ages = ages * (1 + SAME_INSTANT)
        while max(ages.max(), wanted) >= self._ages[-1]:
            self._extend()
        return np.append(self._changes, self._ages[-1])[self._changes.searchsorted(ages, "right")]

    def _extend(self) -> None:
        if self._fault:
            raise self._fault
        edges, arguments = self._ages[-1] * _OCTAVE, list(self._process.arguments.values())
        try:
            jumps = breakpoints(arguments, self._line, edges[0], edges[-1], most=_MOST_JUMPS)
            if self._searched < edges[-1]:
                self._searched = edges[-1] if any(map(is_repeating, switches(arguments, [AGE]))) else math.inf
                self._landmarks = landmarks(arguments, self._line, edges[0], self._searched, most=_MOST_JUMPS)
        except TooManyBreakpointsError:
            cause = f"the rates of this wear change more than {_MOST_JUMPS:,} times in one life"
            raise NoAnswerError(cause, self._process.span, "give their averages") from None
        if len(marks := self._landmarks[(self._landmarks > edges[0]) & (self._landmarks < edges[-1])]):
            marks = np.unique(np.concatenate([edges[[0, -1]], jumps, marks]))
            edges = np.union1d(edges, np.linspace(marks[:-1], marks[1:], _CELLS, endpoint=False))
        edges = np.union1d(edges, jumps)
        ages, weights = gauss_rule(edges, _ORDER)
        rates = Rates.along(self._process, self._line, ages.ravel())
        means, variances = (np.reshape([rates.process.mean, rates.process.variance], (2, *ages.shape)) * weights).sum(2)
        if not rates.valid.all():
            self._fault, count = rates.fault(), int(rates.valid.argmin()) // _ORDER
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
        scales = np.append(self._scale, np.maximum(variances[wearing] / means[wearing], TINY))
        counts = self._count + (means[wearing] / scales[1:]).cumsum()
        logarithms = np.log(scales)
        drifted = (np.diff(np.floor(logarithms / _SCALE_BAND + _BAND_OFFSET)) != 0) & (counts > _FEW_JUMPS)
        jumped = (np.diff(stretches, prepend=0) > 0) & (np.abs(np.diff(logarithms)) > _SAME_SCALE)
        self._changes = np.append(self._changes, starts[wearing][(drifted | jumped) & ~np.isnan(scales[:-1])])
        self._scale, self._count = scales[-1], counts[-1]


class Steady:
    """One process in each of some replications, from now on, where its rates do not read the age."""

    def __init__(self, rates: Rates) -> None:
        process = rates.checked()
        rates.refuse_underflow()
        self._mean, self._variance = process.mean, process.variance
        self.wearing: Mask = process.mean > 0

    def first_share(self, places: Indices, start: Floats, middle: Floats, end: Floats) -> Floats | float:
        """Of the mean that is gathered from start to end, the part before the middle."""
        return 0.5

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
        # Three close ages in a row are moments faster than each on its own.
        means = np.column_stack([start, middle, end]) + self._ages[places, None]
        for schedule, own in self._groups(places):
            means[own] = schedule.mean(means[own])
        whole = means[:, 2] - means[:, 0]
        return np.where(whole > 0, np.clip((means[:, 1] - means[:, 0]) / whole, 0, 1), 0.5)

    def between(self, places: Indices, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        ages, moments = self._ages[places], np.empty((2, len(places)))
        for schedule, own in self._groups(places):
            moments[:, own] = np.subtract(schedule.gathered((ages + end)[own]), schedule.gathered((ages + start)[own]))
        return moments[0], moments[1]

    def limit(self, places: Indices, times: Floats) -> Floats:
        ages = self._ages[places]
        limits = ages + times
        for schedule, own in self._groups(places):
            limits[own] = schedule.limit(limits[own])
        return limits - ages
