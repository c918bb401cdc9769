"""Another model at its best, as the mark that the rows of a sweep must beat."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from smod._analyses.optimum import optimize
from smod._analyses.problems import declared_as, goal_of, source_of, with_settings
from smod._results.sweep import Rival, SweepRow
from smod.compiler.problem import Problem
from smod.solvers.numerics.accuracy import ROUNDING
from smod.statelang.errors import InputError, NoAnswerError


def measure_to_beat(against: Problem, known: Sequence[str]) -> str:
    """The rival's objective, which must be among the `known` measures."""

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


def rival_of(rows: Sequence[SweepRow], against: Problem) -> Rival:
    """The rival follows each swept `param` that it declares too. Its decisions stay its own, whatever their names."""
    measure = measure_to_beat(against, list(dict.fromkeys(name for row in rows for name in row.measures)))
    shared = [key for key in rows[0].parameters if declared_as(against, key) == "param"]
    known: dict[tuple[Any, ...], tuple[float, float]] = {}
    marks = []
    for row in rows:
        cells = tuple(row.parameters[key] for key in shared)
        if not row.failure and cells not in known:
            try:
                given = {key: cell for key, cell in zip(shared, cells, strict=True) if cell is not None}
                best = optimize(with_settings(against, given), [measure], None, with_baseline=False)
                known[cells] = best.objective, best.error
            except NoAnswerError:
                if not shared:
                    raise
                known[cells] = math.nan, 0.0
        marks.append(known.get(cells, (math.nan, 0.0)))
    objectives, errors = np.array(marks).T
    errors = np.maximum(errors + [row.error or 0.0 for row in rows], ROUNDING)
    return Rival(source_of(against).name, measure, goal_of(against).maximize, objectives, errors)
