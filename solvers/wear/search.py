"""The search for the best policy on the coarsest mesh, which is checked on the finer ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.solvers.answer import Evaluation, Proposal, Solver
from smod.solvers.optimization.axes import free_axes
from smod.solvers.optimization.reals import SEARCH, prefer_bounds, search_freely
from smod.solvers.optimization.trials import Build, Choices, Judge, measures_scored
from smod.solvers.wear.refinement import TOLERANCE

Sketch = Callable[[Program, Values, list[str]], Mapping[str, float] | None]


class _QuickJudge(Judge):
    def __init__(self, judge: Judge, sketch: Sketch) -> None:
        super().__init__(judge.compiler, judge.settings, judge.accuracy, [])
        self._sketch = sketch

    def evaluation(self, choices: Choices, *, final: bool, build: Build | None = None) -> Evaluation:
        program, values = self.compiler.program({**self.settings, **choices})
        measures = self._sketch(program, values, measures_scored(program))
        if measures is None:
            return super().evaluation(choices, final=final)
        return Evaluation(measures, 0, "", math.inf, TOLERANCE, (), program, values)


def quick_search(judge: Judge, solver: Solver, sketch: Sketch) -> Proposal | None:
    """None where the coarse mesh cannot be trusted: at a constraint, at a finer tolerance, or if it turns out wrong."""
    program, values = judge.compiler.program(judge.settings)
    free = {p.key: p.domain for p in program.parameters.values() if p.domain and not values.is_set(p.key)}
    if not free or any(domain.integer or domain.low > domain.high for domain in free.values()):
        return None
    if program.constraints or (judge.accuracy.tolerance or TOLERANCE) < TOLERANCE:
        return None
    quick = _QuickJudge(judge, sketch)
    found = search_freely(quick, solver, {}, list(free), None)
    checked = judge(found.choices, final=True)
    if checked.violation or not math.isclose(checked.score, found.score, rel_tol=3 * TOLERANCE):
        return None
    checked = prefer_bounds(judge, checked, free_axes(program, values, list(free), (1.0, 1.0)))
    judge.out_of_reach = judge.out_of_reach or quick.out_of_reach
    return Proposal(checked, SEARCH)
