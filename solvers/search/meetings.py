"""Solves for the decisions at which two marks meet in a whole ratio, and keeps them in step as the others move."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.expressions.values import Settings, Values
from smod.solvers.numerics.accuracy import EPSILON, ROUNDING, TINY
from smod.solvers.numerics.line_search import root
from smod.solvers.search.axes import Axis
from smod.solvers.search.marks import Mark, Meeting
from smod.solvers.search.trials import Choices

BESIDE = 1e-9  # "just before" and "just after", relative: far enough that no solver takes it for the same instant
_MOST_MULTIPLES, _FEWEST_MULTIPLES = 2000, 8
_MOST_POINTS = 40_000  # on one line, before they are pruned
_LARGEST_PRODUCT = 60  # of the two numbers of a ratio that is not whole
_IN_STEP = 1e-7  # a line search ends nearer than this to a jump
_STILL = 1e-12  # a ratio that changes less between two points of a grid is constant
_DIFFERENCE = 1e-6  # the step of a derivative, on a stretched axis
_LEAST_SLOPE = 1e-4
_NEWTON_STEPS, _CHORD_STEPS = 20, 3


class Tie(NamedTuple):
    """`down` times the first mark of a meeting equals `up` times the second."""

    meeting: int
    up: int
    down: int


class Crossings(NamedTuple):
    """The ties along one line, with an entry of each array for each."""

    ties: Indices  # rows, as in `Tie`
    places: Floats  # on the stretched axis, by interpolation
    brackets: Floats  # rows of two values of the decision


class Meetings:
    def __init__(self, pairs: Sequence[Meeting], values: Values) -> None:
        self.pairs, self._values = pairs, values

    def __bool__(self) -> bool:
        return bool(self.pairs)

    @functools.cached_property
    def _relaxed(self) -> Values:
        """Whole decisions may take any value on the way to a root."""
        parameters = {key: parameter._replace(domain=None) for key, parameter in self._values.parameters.items()}
        return Values(parameters, self._values.settings)

    def at(self, choices: Choices) -> Values:
        return Values(self._relaxed.parameters, {**self._values.settings, **choices})

    def joined(self, other: "Meetings", settings: Settings) -> "Meetings":
        """And those of the same model under further settings, where these move a mark."""

        def moved(mark: Mark) -> Mark:
            return mark._replace(read=lambda at: mark.read(Values(at.parameters, {**at.settings, **settings})))

        def place(pair: Meeting) -> str:
            return str([(mark.read(self._values), sorted(mark.keys), mark.repeats) for mark in pair])

        known, pairs = set(map(place, self.pairs)), [(moved(first), moved(second)) for first, second in other.pairs]
        return Meetings([*self.pairs, *(pair for pair in pairs if place(pair) not in known)], self._values)

    def gap(self, tie: Tie, values: Values) -> float:
        """The logarithm of the ratio of its sides, or the sign of their difference if they have no such ratio."""
        first, second = self.pairs[tie.meeting]
        one, other = tie.down * first.read(values), tie.up * second.read(values)
        if other and 0 < (ratio := one / other) < math.inf:
            return math.log(ratio) if one > 0 else -math.log(ratio)
        return float(np.sign(one - other))

    def crossings(self, line: Callable[[float], Choices], axis: Axis, largest: int = _MOST_MULTIPLES) -> Crossings:
        """`line` gives all decisions for a value of the axis. Between two points of its grid, a ratio is monotone.

        `largest` limits the product of the two numbers of a ratio.
        """
        grid = np.array([value for value in axis.points.tolist() if math.isfinite(axis.stretch(value))])
        places, points = np.array([axis.stretch(value) for value in grid]), [self.at(line(v)) for v in grid.tolist()]
        marks = {mark for pair in self.pairs for mark in pair}
        read = {mark: np.array([mark.read(values) for values in points]) for mark in marks}
        with np.errstate(all="ignore"):
            curves = {number: _curve(pair, read[pair[0]], read[pair[1]]) for number, pair in enumerate(self.pairs)}
            changes = {number: np.abs(np.diff(curve)) for number, curve in curves.items()}
        cells = {number: np.flatnonzero((own > _STILL) & (own < math.inf)) for number, own in changes.items()}
        cells = {number: own for number, own in cells.items() if len(own)}
        most = min(max(_MOST_POINTS // (2 * len(cells) or 1), _FEWEST_MULTIPLES), largest)
        parts = [Crossings(np.empty((0, 3), np.intp), np.empty(0), np.empty((0, 2)))]
        for number, own in cells.items():
            ratios, targets = _ratios(*(mark.repeats for mark in self.pairs[number]), most)
            starts, ends = curves[number][own, None], curves[number][own + 1, None]
            shares = (targets - starts) / (ends - starts)
            rows, columns = ((shares >= -_STILL) & (shares <= 1 + _STILL)).nonzero()
            left = own[rows]
            place = places[left] + shares[rows, columns] * (places[left + 1] - places[left])
            ties = np.column_stack([np.full(len(rows), number), ratios[columns]])
            parts.append(Crossings(ties, place, np.column_stack([grid[left], grid[left + 1]])))
        return Crossings(*map(np.concatenate, zip(*parts, strict=True)))

    def solve(self, tie: Tie, line: Callable[[float], Choices], low: float, high: float) -> float:
        """The value between two others at which the tie holds."""

        def gap(value: float) -> float:
            return found if (found := self.gap(tie, self.at(line(value)))) == found else 1.0

        if gap(low) * gap(high) >= 0:
            return min(low, high, key=lambda end: abs(gap(end)))
        return _tidy(root(gap, low, high, absolute=TINY, steps=200))

    def ties(self, choices: Choices) -> dict[Tie, float]:
        """Those that hold at a point or just beside it, the simplest first, and the gap of each."""
        values, gaps = self.at(choices), {}
        for number, (first, second) in enumerate(self.pairs):
            one, other = first.read(values), second.read(values)
            if other and 0 < one / other < math.inf:
                ratios, targets = _ratios(first.repeats, second.repeats, _MOST_MULTIPLES)
                tie = Tie(number, *ratios[np.abs(targets - math.log(one / other)).argmin()].tolist())
                if abs(gap := self.gap(tie, values)) < _IN_STEP:
                    gaps[tie] = gap if abs(gap) > ROUNDING else 0.0
        return dict(sorted(gaps.items(), key=lambda item: item[0].up * item[0].down))


def _tidy(value: float) -> float:
    """A short decimal, if one differs by rounding alone."""
    return short if math.isclose(short := float(f"{value:.12g}"), value, rel_tol=ROUNDING / 10) else value


def _curve(meeting: Meeting, first: Floats, second: Floats) -> Floats:
    """Near 0 it is the logarithm of the ratio. Two single marks may have either sign."""
    if meeting[0].repeats or meeting[1].repeats:
        return np.asarray(np.log(first / second))
    return np.asarray(2 * (first - second) / (np.abs(first) + np.abs(second) + TINY))


@functools.lru_cache(maxsize=32)
def _ratios(first_repeats: bool, second_repeats: bool, most: int) -> tuple[Indices, Floats]:
    """The ratios at which two marks meet, as rows of up and down, and their logarithms."""
    ratios = [(1, 1), *((1, n) for n in range(2, most + 1) if first_repeats)]
    ratios += [(n, 1) for n in range(2, most + 1) if second_repeats]
    if first_repeats and second_repeats:
        largest = min(_LARGEST_PRODUCT, most)
        ratios += [(m, n) for m in range(2, largest) for n in range(2, largest // m + 1) if math.gcd(m, n) == 1]
    table = np.array(ratios)
    return table, np.log(table[:, 0] / table[:, 1])


class InStep:
    """The ties that hold at a point. Each settles one decision, by Newton's method, and the rest stay `free`."""

    def __init__(self, meetings: Meetings, choices: Choices, axes: Sequence[Axis]) -> None:
        self._meetings = meetings
        self.ties: dict[Tie, float] = {}
        self._settled: list[Axis] = []
        # The shortest period stays free, so that the others are its multiples.
        movable = [axis for axis in axes if math.isfinite(axis.stretch(choices[axis.key]))]
        movable.sort(key=lambda axis: -abs(choices[axis.key]))
        gaps = meetings.ties(choices) if meetings else {}
        slopes = self._slopes(choices, list(gaps), movable)
        for number, tie in enumerate(gaps):  # Gaussian elimination drops the ties that follow from earlier ones
            if len(pivots := np.flatnonzero(np.abs(row := slopes[number].copy()) > _LEAST_SLOPE)):
                self.ties[tie] = gaps[tie]
                self._settled.append(movable[pivots[0]])
                slopes -= np.outer(slopes[:, pivots[0]] / row[pivots[0]], row)
        self.free = [axis for axis in axes if all(axis is not other for other in self._settled)]
        self._first_slopes = self._slopes(choices, list(self.ties), self._settled)

    def __call__(self, choices: Choices) -> Choices:
        """With the settled decisions moved to keep the ties, as far as their ranges allow."""
        if not self.ties:
            return choices
        ties, targets, slopes = list(self.ties), np.array(list(self.ties.values())), self._first_slopes
        for step in range(_NEWTON_STEPS):
            errors = self._gaps(choices, ties) - targets
            if not 3 * EPSILON < np.abs(errors).max() < math.inf:
                break
            slopes = slopes if step < _CHORD_STEPS else self._slopes(choices, ties, self._settled)
            moves = np.linalg.lstsq(slopes, -errors)[0].tolist()
            moved = {a.key: a.moved(choices[a.key], move) for a, move in zip(self._settled, moves, strict=True)}
            if (moved := {**choices, **{a.key: a.clipped(moved[a.key]) for a in self._settled}}) == choices:
                break
            choices = moved
        return {**choices, **{axis.key: axis.clipped(_tidy(choices[axis.key])) for axis in self._settled}}

    def _gaps(self, choices: Choices, ties: Sequence[Tie]) -> Floats:
        values = self._meetings.at(choices)
        return np.array([self._meetings.gap(tie, values) for tie in ties])

    def _slopes(self, choices: Choices, ties: Sequence[Tie], axes: Sequence[Axis]) -> Floats:
        slopes = np.zeros((len(ties), len(axes)))
        if ties:
            gaps = self._gaps(choices, ties)
            for column, axis in zip(slopes.T, axes, strict=True):
                moved = {**choices, axis.key: axis.moved(choices[axis.key], _DIFFERENCE)}
                column[:] = (self._gaps(moved, ties) - gaps) / _DIFFERENCE
        return np.nan_to_num(slopes)
