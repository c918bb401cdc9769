"""Another model at its best, as the mark that the rows of a sweep must beat."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smod._analyses.breakeven import goal_of
from smod._numbers import readable
from smod._output.plots.scales import shortened
from smod.compiler.expressions.arrays import Floats, Indices
from smod.statelang.errors import InputError, NoAnswerError

if TYPE_CHECKING:
    from smod._analyses.sweeps.sweep import SweepRow
    from smod._model import Model


class Rival(NamedTuple):
    name: str
    measure: str
    maximize: bool
    objectives: Floats  # for each row; nan where the rival has no answer
    errors: Floats  # for each row: a smaller relative difference is a draw

    def gains(self, values: Floats) -> Floats:
        """Positive where a value beats the rival's."""
        with np.errstate(invalid="ignore"):
            ahead = values - self.objectives if self.maximize else self.objectives - values
            return ahead - np.where(np.isfinite(values), self.errors * np.abs(values), 0)

    def caption(self, rows: Indices | slice = slice(None)) -> str:
        levels = np.unique(self.objectives[rows])
        return f"{self.name} at its best" + (f": {readable(float(levels[0]))}" if len(levels) == 1 else "")


def measure_to_beat(against: Model, known: Sequence[str]) -> str:
    """The rival's objective, which must be among the `known` measures."""
    from smod._model import Model

    if not isinstance(against, Model):
        raise InputError(f"the rival is a {type(against).__name__}, not a model", fix="read it with smod.load first")
    goal = goal_of(against)
    if goal.term.operation != "measure":
        raise InputError(
            "the rival's objective is not a single measure", goal.span, "write 'minimize cost_rate' or the like"
        )
    measure: str = goal.term.data
    if measure not in known:
        cause = f"the rival is judged by {measure}, which the sweep does not give"
        raise InputError(cause, goal.span, f"ask for it with --measure {measure}")
    return measure


def rival_of(rows: Sequence[SweepRow], against: Model) -> Rival:
    """The rival follows each swept `param` that it declares too. Its decisions stay its own, whatever their names."""
    measure = measure_to_beat(against, list(dict.fromkeys(name for row in rows for name in row.measures)))
    declarations = against._compiler.checked.declarations
    shared = [
        key
        for key in rows[0].parameters
        if against._declares(key) and declarations[key.partition("[")[0].strip()].kind == "param"
    ]
    known: dict[tuple[Any, ...], tuple[float, float]] = {}
    found = []
    for row in rows:
        cells = tuple(row.parameters[key] for key in shared)
        if not row.failure and cells not in known:
            try:
                point = against.set({key: cell for key, cell in zip(shared, cells, strict=True) if cell is not None})
                best = point._optimize([measure], None, with_baseline=False)
                known[cells] = best.objective, best.error
            except NoAnswerError:
                if not shared:
                    raise
                known[cells] = math.nan, 0.0
        found.append(known.get(cells, (math.nan, 0.0)))
    objectives, errors = np.array(found).T
    errors = np.maximum(errors + [row.error or 0.0 for row in rows], 1e-14)
    return Rival(shortened(against.name, 30), measure, goal_of(against).maximize, objectives, errors)
