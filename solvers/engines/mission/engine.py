"""Selective maintenance: the measures with no action, the best plan, and the cost-reliability front."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from smod.compiler.components import Mission
from smod.compiler.expressions import terms
from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.solvers.answer import (
    Description,
    Details,
    Evaluation,
    Inventory,
    ParetoFront,
    Risk,
)
from smod.solvers.engines.interface import Engine, listing
from smod.solvers.engines.mission.goals import MEASURES, Request
from smod.solvers.engines.mission.parts import System, read_system
from smod.solvers.engines.mission.search import Plan, Search, idle_reliability
from smod.solvers.numerics.accuracy import DIRECT_TOLERANCE, Accuracy
from smod.solvers.search.trials import Proposal, Trial, measures_read, score_term
from smod.statelang.errors import InputError, NoAnswerError, SmodError
from smod.statelang.source import Span
from smod.statelang.vocabulary import MISSION_MEASURES

if TYPE_CHECKING:
    from smod.solvers.formulas import Derived, FormulaRequest
    from smod.solvers.search.trials import Objective
    from smod.solvers.simulation.simulator import Simulator

_METHOD = "Gamma wear over one mission"
_THINNED = "There were too many unbeaten plans to keep them all"


class MissionEngine(Engine):
    @property
    def mission(self) -> Mission:
        assert self.program.mission
        return self.program.mission

    @property
    def span(self) -> Span:
        return self.mission.span

    def describe(self) -> Description:
        return Description("a mission", "blocks", MISSION_MEASURES, chooses_actions=True)

    def measure_names(self) -> list[str]:
        return list(MISSION_MEASURES)

    def check(self) -> Inventory:
        _system(self.program, self.values)
        return Inventory(0, notes=(listing("Parts on the mission", [part.name for part in self.mission.parts]),))

    def evaluate(self, names: Sequence[str], accuracy: Accuracy, *, prevention: bool) -> Evaluation:
        return _evaluate(self.program, self.values, names, accuracy)

    def details(self, evaluation: Evaluation) -> Details:
        return Details(0, risks=functools.partial(_risks, evaluation.program, evaluation.values, evaluation.plan))

    def formula(self, request: FormulaRequest) -> Derived:
        raise NoAnswerError("a mission has no formula", fix="'solve' and 'optimize' give its reliability")

    def simulator(self, seed: int, plan: Mapping[str, str | None] | None = None) -> Simulator:
        from smod.solvers.simulation.simulator import MissionSimulator

        return MissionSimulator(self.program, self.values, seed, plan or {})

    def time_scales(self) -> tuple[float, float]:
        length = float(self.values.scalar(self.mission.length))
        return length, length

    def optimize(self, objective: Objective) -> Proposal:
        return _optimize(objective)

    def front(self, accuracy: Accuracy) -> ParetoFront:
        return _front(self.program, self.values, accuracy)


def _evaluate(program: Program, values: Values, names: Sequence[str], accuracy: Accuracy) -> Evaluation:
    system = _system(program, values)
    idle = Plan((), 0.0, 0.0, idle_reliability(system, system.mission.structure))
    found = _evaluation(program, values, system, idle, accuracy)
    notes = ("No action is taken: 'optimize' chooses them.",) * any(part.actions for part in system.mission.parts)
    return found._replace(measures={name: found.measures[name] for name in names}, notes=(*notes, *found.notes))


def _optimize(objective: Objective) -> Proposal:
    program, values = objective.problem.compiled()
    assert program.objective
    for parameter in program.parameters.values():
        if parameter.domain and not values.is_set(parameter.key):
            cause = f"on a mission only the actions are chosen, and '{parameter.key}' is a decision"
            raise InputError(cause, parameter.span, "make it a 'param', give it with --set, or sweep over it")
    system = _system(program, values)
    request = Request(score_term(program.objective), program.constraints, values)
    search = Search(system, request, objective.accuracy.progress)
    if not (plan := search.best()):
        raise _infeasible(program, values, system, objective.accuracy, search.proved)
    evaluation = _evaluation(program, values, system, plan, objective.accuracy)._replace(plan=_named(system, plan))
    score = evaluation.with_measures().scalar(score_term(program.objective))
    method = "dominance over the structure, " + ("proved optimal" if search.proved else "not proved optimal")
    notes = () if search.proved else (f"{_THINNED}: this plan meets the constraints, but a better one may exist.",)
    return Proposal(Trial({}, 0.0, float(score), ()), (method,), notes, evaluation)


def _front(program: Program, values: Values, accuracy: Accuracy) -> ParetoFront:
    """Under the constraints that read neither cost nor reliability."""
    system = _system(program, values)
    kept = tuple(c for c in program.constraints if set(measures_read(c.smaller, c.larger)) <= {"duration"})
    search = Search(system, Request(None, kept, values), accuracy.progress)
    if not (plans := search.front()):
        raise _infeasible(program._replace(constraints=kept), values, system, accuracy, search.proved)
    notes = [f"Every plan meets: {' '.join(constraint.span.text.split())}." for constraint in kept]
    if not search.proved:
        notes.append(f"{_THINNED}: the true front may lie a little above this one.")
    return ParetoFront(
        [(plan.cost, plan.reliability, plan.duration, _named(system, plan)) for plan in plans],
        search.proved,
        (*notes, *system.notes),
    )


def _risks(program: Program, values: Values, plan: Mapping[str, str | None] | None) -> list[Risk]:
    """Of the system, and then of each part."""
    system, plan = _system(program, values), plan or {}
    parts, acted = [], []
    for part, options in zip(system.mission.parts, system.options, strict=True):
        action = plan.get(part.name)
        taken = [None, *(option.name for option in part.actions)].index(action)
        parts.append(Risk(part.name, action, *(1 - float(options.reliabilities[n]) for n in (0, taken))))
        acted.append(options._replace(reliabilities=options.reliabilities[taken:]))
    both = (system, system._replace(options=tuple(acted)))
    idle, planned = (1 - idle_reliability(each, system.mission.structure) for each in both)
    return [Risk("the system", "as planned" if any(plan.values()) else None, idle, planned), *parts]


def _system(program: Program, values: Values) -> System:
    assert program.mission
    return read_system(program.mission, values)


def _evaluation(program: Program, values: Values, system: System, plan: Plan, accuracy: Accuracy) -> Evaluation:
    measures = {name: getattr(plan, name) for name in MEASURES}
    error, tolerance = max(system.error, 1e-15), accuracy.tolerance or DIRECT_TOLERANCE
    if error > tolerance:
        cause = f"the reliability is known to {error:.0e} only, short of the tolerance of {tolerance:g}"
        raise NoAnswerError(cause, system.mission.span, "raise --tolerance")
    return Evaluation(measures, 0, _METHOD, error, tolerance, system.notes, program, values)


def _named(system: System, plan: Plan) -> dict[str, str | None]:
    pairs = zip(system.mission.parts, plan.actions, strict=True)
    return {part.name: part.actions[action - 1].name if action else None for part, action in pairs}


def _infeasible(program: Program, values: Values, system: System, accuracy: Accuracy, proved: bool) -> SmodError:
    """Blames the first constraint that cannot join those before it. Those on reliability come last."""
    ordered = sorted(program.constraints, key=lambda c: "reliability" in measures_read(c.smaller, c.larger))
    for place, constraint in enumerate(ordered):
        smaller, larger, span, _ = constraint
        sides = [side for side in (smaller, terms.make("negate", [larger])) if measures_read(side)]
        request = Request(terms.make("+", sides or [terms.ZERO]), ordered[:place], values)
        search = Search(system, request, accuracy.progress)
        plan = search.best()
        if plan and Request(None, [constraint], values).allows(plan[1:]):
            continue
        verdict = "no plan meets" if proved else "no plan was found that meets"
        cause = f"{verdict} this constraint{' together with the others' if place else ''}"
        if not plan or not sides:
            return NoAnswerError(cause, span, "relax it")
        read = measures_read(smaller, larger)
        reached, others = (
            " and ".join(f"{name} = {getattr(plan, name):.{digits}g}" for name in MEASURES if (name in read) == wanted)
            for wanted, digits in ((True, 10 if 1 - 1e-4 < plan.reliability < 1 else 6), (False, 6))
        )
        taken = [f"{action} {part}" for part, action in _named(system, plan).items() if action]
        work = f"{len(taken)} actions" if len(taken) > 8 else ", ".join(taken) or "no action"
        best = "the best that can be reached" if search.proved else "the best that was found"
        fix = f"it takes {work}{f', at {others}' if others else ''}; relax a constraint, or add an action"
        return NoAnswerError(f"{cause}: {best} is {reached}", span, fix)
    assert program.objective
    cause = "the objective is undefined for every plan that meets the constraints"
    return NoAnswerError(cause if proved else f"{_THINNED.lower()}, and none kept will do", program.objective.span)
