"""The search for the best policy on the coarsest mesh, which is checked on the finer ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.solvers.answer import Evaluation, Proposal, Solver
from smod.solvers.engines.states.policies.reals import SEARCH, prefer_bounds, search_freely
from smod.solvers.engines.wear.refinement import TOLERANCE
from smod.solvers.search.axes import free_axes
from smod.solvers.search.trials import Build, Choices, Objective, measures_scored

Sketch = Callable[[Program, Values, list[str]], Mapping[str, float] | None]


class _QuickObjective(Objective):
    def __init__(self, objective: Objective, sketch: Sketch) -> None:
        super().__init__(objective.compiler, objective.settings, objective.accuracy, [])
        self._sketch = sketch

    def evaluation(self, choices: Choices, *, final: bool, build: Build | None = None) -> Evaluation:
        program, values = self.compiler.program({**self.settings, **choices})
        measures = self._sketch(program, values, measures_scored(program))
        if measures is None:
            return super().evaluation(choices, final=final)
        return Evaluation(measures, 0, "", math.inf, TOLERANCE, (), program, values)


def quick_search(objective: Objective, solver: Solver, sketch: Sketch) -> Proposal | None:
    """None where the coarse mesh cannot be trusted: at a constraint, at a finer tolerance, or if it turns out wrong."""
    program, values = objective.compiler.program(objective.settings)
    free = {p.key: p.domain for p in program.parameters.values() if p.domain and not values.is_set(p.key)}
    if not free or any(domain.integer or domain.low > domain.high for domain in free.values()):
        return None
    if program.constraints or (objective.accuracy.tolerance or TOLERANCE) < TOLERANCE:
        return None
    quick = _QuickObjective(objective, sketch)
    found = search_freely(quick, solver, {}, list(free), None)
    checked = objective(found.choices, final=True)
    if checked.violation or not math.isclose(checked.score, found.score, rel_tol=3 * TOLERANCE):
        return None
    checked = prefer_bounds(objective, checked, free_axes(program, values, list(free), (1.0, 1.0)))
    objective.out_of_reach = objective.out_of_reach or quick.out_of_reach
    return Proposal(checked, SEARCH)
