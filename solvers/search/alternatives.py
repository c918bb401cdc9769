"""The searches of the literature, for those who compare methods: golden section and differential evolution."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from smod.compiler.expressions.arrays import Floats
from smod.solvers.numerics.accuracy import DIRECT_TOLERANCE
from smod.solvers.search.axes import PLACE_TOLERANCE, Axis
from smod.solvers.search.trials import HIGHEST, Choices, Score, Trial, best_of

_CYCLES = 20
_GENERATIONS = 200


class Strategy(NamedTuple):
    name: Literal["golden", "evolution"]
    seed: int

    @property
    def method(self) -> str:
        return "golden section" if self.name == "golden" else f"differential evolution with seed {self.seed}"


class _Record:
    """Gives scipy a number to minimise, and keeps the best trial."""

    def __init__(self, score: Score, start: Choices) -> None:
        self._score = score
        self.best = score(start)
        self._size = abs(self.best.score) if 0 < abs(self.best.score) < math.inf else 1.0

    def height(self, choices: Choices) -> float:
        trial = self._score(choices)
        self.best = best_of(self.best, trial)
        if trial.violation:
            return 2 * HIGHEST + min(trial.violation, HIGHEST)
        return min(math.asinh(trial.score / self._size), HIGHEST)


def search_by(strategy: Strategy, score: Score, start: Choices, axes: Sequence[Axis]) -> Trial:
    record = _Record(score, start)
    if strategy.name == "evolution":
        _evolve(record, start, axes, strategy.seed)
        return record.best
    for _ in range(_CYCLES if len(axes) > 1 else 1):
        before = record.best
        for axis in axes:
            _golden(record, axis)
        if before.as_good_as(record.best):
            break
    return record.best


def _places(axis: Axis) -> list[float]:
    return [place for place in map(axis.stretch, axis.points.tolist()) if math.isfinite(place)]


def _golden(record: _Record, axis: Axis) -> None:
    """Golden section (Kiefer, 1953): a bracket, here from a coarse scan, shrinks by (√5 − 1) / 2 at each step."""
    from scipy.optimize import golden

    start, places = record.best.choices, _places(axis)
    places = sorted({*places[::3], *places[-1:]})

    def height(place: float) -> float:
        return record.height({**start, axis.key: axis.unstretch(float(place))})

    heights = [height(place) for place in places]
    lowest = min(range(len(places)), key=heights.__getitem__, default=0)
    if 0 < lowest < len(places) - 1 and heights[lowest] < heights[lowest + 1]:
        # Shifted to about 1, since the method's tolerance is relative to its argument.
        origin = places[lowest] - 1
        low, middle, high = (place - origin for place in places[lowest - 1 : lowest + 2])
        golden(lambda offset: height(origin + offset), brack=(low, middle, high), tol=PLACE_TOLERANCE)


def _evolve(record: _Record, start: Choices, axes: Sequence[Axis], seed: int) -> None:
    """Differential evolution (Storn and Price, 1997): each trial is the best plus F times the difference of two."""
    from scipy.optimize import differential_evolution

    axes = [axis for axis in axes if _places(axis)]

    def height(places: Floats) -> float:
        moved = {axis.key: axis.unstretch(place) for axis, place in zip(axes, places.tolist(), strict=True)}
        return record.height({**start, **moved})

    options: Any = {"rng": seed, "tol": 0, "atol": DIRECT_TOLERANCE, "maxiter": _GENERATIONS, "polish": False}
    if axes:
        bounds: Any = [(_places(axis)[0], _places(axis)[-1]) for axis in axes]
        differential_evolution(height, bounds, **options)
