"""The global optimum along one decision: a scan of its grid, then Brent's methods between the points."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

from scipy.optimize import brentq, minimize_scalar

from smod.solvers.search.axes import Axis
from smod.solvers.search.trials import Choices, Score, Trial, best_of

_VALLEYS = 3  # local optima of the scan that are refined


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
        found = [(self._axis.stretch(value), trial) for value, trial in sorted(self._trials.items())]
        return [(place, trial) for place, trial in found if math.isfinite(place)]

    def follow_outwards(self) -> None:
        """While the best point is the last before 0 or infinity, looks further out."""
        for _ in range(12):
            inner, best = self._inner(), self.best()
            if len(inner) < 2 or best.violation == math.inf:
                return
            if inner[0][1] is best and not inner[1][1].as_good_as(best):
                self._at_place(inner[0][0] - 5)
            elif inner[-1][1] is best and not inner[-2][1].as_good_as(best):
                self._at_place(inner[-1][0] + 5)

    def find_boundaries(self) -> None:
        def slack(place: float) -> float:
            trial = self._at_place(place)
            return max(min(trial.slacks, default=1.0), 1e-300) if not trial.violation else -min(trial.violation, 1)

        for (left, first), (right, second) in itertools.pairwise(self._inner()):
            worse = max(first.violation, second.violation)
            if worse and not min(first.violation, second.violation):
                # The edge of the region in which the model has an answer matters only beside the best point.
                if worse == math.inf and self.best() not in (first, second):
                    continue
                root = brentq(slack, left, right, xtol=1e-13 if worse < math.inf else 1e-8, disp=False)
                for nudge in (-2e-13, 2e-13):
                    self._at_place(root + nudge * max(1, abs(root) / 100))

    def refine(self, height: Callable[[Trial], float]) -> None:
        inner = self._inner()
        heights = [math.inf, *(height(trial) for _, trial in inner), math.inf]
        valleys = []
        for number, (place, trial) in enumerate(inner):
            before, here, after = heights[number : number + 3]
            rim = max((h for h in (before, after) if h < math.inf), default=here)
            if before >= here <= after and abs(here) < math.inf and rim - here > trial.tolerance * abs(here):
                low = inner[number - 1][0] if before < math.inf else place
                valleys.append((here, low, inner[number + 1][0] if after < math.inf else place, rim))
        for _, low, high, rim in sorted(valleys)[:_VALLEYS]:
            self._descend(height, low, high, rim)

    def _descend(self, height: Callable[[Trial], float], low: float, high: float, rim: float) -> None:
        def capped(offset: float) -> float:
            return min(height(self._at_place(low + offset)), rim)

        # Measured from the bracket's end, since the method's own tolerance grows with its argument.
        found = minimize_scalar(capped, bounds=(0, high - low), options={"xatol": 1e-8})
        if self._axis.domain.integer:
            centre = self._axis.unstretch(low + found.x)
            for value in (centre - 1, centre + 1):
                if self._axis.domain.low <= value <= self._axis.domain.high:
                    self.at(value)
