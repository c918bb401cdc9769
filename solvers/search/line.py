"""The global optimum along one decision: a scan of its grid, then Brent's methods between the points."""

import itertools
import math
from collections.abc import Callable

from smod.solvers.numerics.line_search import descend, root, valleys
from smod.solvers.search.axes import PLACE_TOLERANCE, Axis
from smod.solvers.search.trials import LEAST_SLACK, Choices, Score, Trial, best_of

_VALLEYS = 3  # local optima of the scan that are refined
_STEPS_OUT, _STRIDE = 12, 5  # beyond the grid, each by a factor of e^5: 26 powers of ten in all
_BOUNDARY = 1e-13  # on a constraint the objective has a slope, so its place is needed almost to rounding


def search_line(score: Score, start: Choices, axis: Axis) -> Trial:
    line = _Line(score, start, axis)
    for value in (*axis.points.tolist(), start[axis.key]):
        line.at(value)
    line.follow_outwards()
    if line.best().violation:
        line.refine(lambda trial: trial.violation if trial.violation else -min(trial.slacks))
    line.find_boundaries()
    line.refine(lambda trial: math.inf if trial.violation else trial.score)
    return line.best()


class _Line:
    def __init__(self, score: Score, start: Choices, axis: Axis) -> None:
        self._score, self._start, self._axis = score, start, axis
        self._trials: dict[float, Trial] = {}

    def at(self, value: float) -> Trial:
        value = int(value) if self._axis.domain.integer else value
        if value not in self._trials:
            self._trials[value] = self._score({**self._start, self._axis.key: value})
        return self._trials[value]

    def _at_place(self, place: float) -> Trial:
        return self.at(self._axis.unstretch(place))

    def best(self) -> Trial:
        return best_of(*self._trials.values())

    def _inner(self) -> list[tuple[float, Trial]]:
        placed = [(self._axis.stretch(value), trial) for value, trial in sorted(self._trials.items())]
        return [(place, trial) for place, trial in placed if math.isfinite(place)]

    def follow_outwards(self) -> None:
        """While the best point is the last before 0 or infinity, looks further out."""
        for _ in range(_STEPS_OUT):
            inner, best = self._inner(), self.best()
            if len(inner) < 2 or best.violation == math.inf:
                return
            if inner[0][1] is best and not inner[1][1].as_good_as(best):
                self._at_place(inner[0][0] - _STRIDE)
            elif inner[-1][1] is best and not inner[-2][1].as_good_as(best):
                self._at_place(inner[-1][0] + _STRIDE)

    def find_boundaries(self) -> None:
        def slack(place: float) -> float:
            trial = self._at_place(place)
            return max(min(trial.slacks, default=1.0), LEAST_SLACK) if not trial.violation else -min(trial.violation, 1)

        for (left, first), (right, second) in itertools.pairwise(self._inner()):
            worse = max(first.violation, second.violation)
            if worse and not min(first.violation, second.violation):
                # The edge of the region in which the model has an answer matters only beside the best point.
                if worse == math.inf and self.best() not in (first, second):
                    continue
                edge = root(slack, left, right, absolute=_BOUNDARY if worse < math.inf else PLACE_TOLERANCE, steps=100)
                for nudge in (-2 * _BOUNDARY, 2 * _BOUNDARY):
                    self._at_place(edge + nudge * max(1, abs(edge) / 100))

    def refine(self, height: Callable[[Trial], float]) -> None:
        inner, axis = self._inner(), self._axis
        places, trials = [place for place, _ in inner], [trial for _, trial in inner]
        noise = [trial.tolerance for trial in trials]
        for valley in valleys(places, list(map(height, trials)), noise=noise, finite_only=True)[:_VALLEYS]:
            bottom = descend(lambda place: height(self._at_place(place)), valley, PLACE_TOLERANCE)
            if axis.domain.integer:
                centre = axis.unstretch(bottom.place)
                for value in (centre - 1, centre + 1):
                    if axis.domain.low <= value <= axis.domain.high:
                        self.at(value)
