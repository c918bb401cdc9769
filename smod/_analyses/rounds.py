"""The contest of a break-even search at further values, for its picture."""

from __future__ import annotations

import contextlib
import time
from typing import NamedTuple

import numpy as np

from smod._recipes import Recipe
from smod.solvers.studies.profiles import coarse_to_fine
from smod.statelang.errors import SmodError

_POINTS = 17
_SECONDS = 4.0  # of processor time; each value costs an optimisation


class Round(NamedTuple):
    value: float
    objective: float
    other_objective: float
    gain: float


class Rounds(NamedTuple):
    model: Recipe
    against: Recipe | None
    tolerance: float | None
    played: tuple[Round, ...]  # during the search
    start: float
    between: tuple[float, float] | None

    def around(self, key: str, value: float) -> list[Round]:
        """Ascending, over the range searched or else from the parameter's own value to well past the crossing."""
        from smod._analyses.breakeven import Contest

        whole = isinstance(value, int)
        reach = max(abs(value) / 2, 2 * whole) or abs(self.start) or 1.0
        low, high = self.between or (min(self.start, value - reach), max(self.start, value + reach))
        grid = (np.geomspace if 0 < 30 * low < high else np.linspace)(low, high, _POINTS)
        found = {played.value: played for played in self.played if low <= played.value <= high}
        deadline = time.process_time() + _SECONDS
        with self.model.opened() as model, self.against.opened() if self.against else contextlib.nullcontext() as rival:
            contest = Contest(model, key, rival, self.tolerance)
            for place in coarse_to_fine(np.unique(np.rint(grid) if whole else grid).tolist()):
                if place not in found and time.process_time() < deadline:
                    with contextlib.suppress(SmodError):  # past the edge of the model's range
                        found[place] = contest.round(place)
        return sorted(found.values())
