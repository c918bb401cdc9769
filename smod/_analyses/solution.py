"""Turns what the compiler and the solvers give into public results."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smod._recipes import Recipe
from smod._results.solution import Optimum, Solution, StateShare, Summary
from smod.compiler.expressions import scalars
from smod.compiler.expressions.parameters import Parameter
from smod.compiler.expressions.values import Values
from smod.compiler.laws.law import Law
from smod.compiler.problem import Problem
from smod.compiler.space.exploration import Space
from smod.solvers.answer import Evaluation, Occupancy
from smod.solvers.engines.interface import Engine
from smod.solvers.engines.overflow import Watch
from smod.solvers.engines.selection import engine_for
from smod.statelang.checking.checker import CheckedTree
from smod.statelang.errors import Diagnostic, NoAnswerError
from smod.statelang.vocabulary import MEASURES

if TYPE_CHECKING:
    from smod.solvers.studies.optimum import Best


def usual_measures(checked: CheckedTree, known: list[str]) -> list[str]:
    """Those given unasked. A PRISM model has no maintenance, and may have no down states."""
    if not checked.tree.source.prism:
        return known
    return [name for name in known if name in checked.measures or not (name in MEASURES or "(" in name)]


def summary(problem: Problem) -> Summary:
    engine, compiler, (program, values) = engine_for(problem), problem.compiler, problem.compiled()
    with Watch(program, values).on():
        inventory = engine.check()
    parameters = program.parameters.values()
    return Summary(
        compiler.checked.tree.source.name,
        *inventory[:4],
        _nested([(p, _plain(values, p)) for p in parameters if not p.domain]),
        _nested([(p, _plain(values, p)) for p in parameters if p.domain]),
        tuple(usual_measures(compiler.checked, engine.measure_names())),
        warnings_of(engine),
        inventory.notes,
        Recipe(*problem),
    )


def solution(engine: Engine, evaluation: Evaluation) -> Solution:
    return Solution(**_solution_fields(engine, evaluation))


def optimum(
    best: Best,
    names: list[str],
    baseline: Mapping[str, float],
    notes: list[str],
    tolerance: float | None = None,
) -> Optimum:
    evaluation = best.evaluation
    program = evaluation.program
    assert program.objective
    measures = {name: evaluation.measures[name] for name in names}
    decisions = [
        (p, _plain(evaluation.values, p) if p.key in best.uses else None)
        for p in program.parameters.values()
        if p.domain
    ]
    settings = {key: value for key, value in evaluation.values.settings.items() if key not in best.choices}
    return Optimum(
        **_solution_fields(best.engine, evaluation._replace(measures=measures, notes=(*notes, *evaluation.notes))),
        decisions=_nested(decisions) | _by_array(evaluation.plan or {}),
        objective=best.objective,
        baseline={name: value for name, value in baseline.items() if "(" not in name},
        search=best.method,
        _goal=" ".join(program.objective.span.text.split()),
        _elements={parameter.key: value for parameter, value in decisions}
        | {part: action or "none" for part, action in (evaluation.plan or {}).items()},
        _recipe=Recipe(best.engine.problem.compiler, settings),
        _tolerance=tolerance,
        _choices=dict(best.choices),
        _digits=6 if program.constraints else 4,  # on the limit of a constraint, an optimum is not flat
        _plan=evaluation.plan,
    )


def _solution_fields(engine: Engine, evaluation: Evaluation) -> dict[str, Any]:
    def family(word: str) -> dict[str, float]:
        return {name[len(word) : -1]: value for name, value in evaluation.measures.items() if name.startswith(word)}

    states, notes, occupancy, risks = engine.details(evaluation)
    return {
        "measures": {name: value for name, value in evaluation.measures.items() if "(" not in name},
        "cost_breakdown": family("cost("),
        "event_rates": family("rate("),
        "states": states,
        "method": evaluation.method,
        "error": evaluation.error,
        "notes": (*evaluation.notes, *notes),
        "warnings": warnings_of(engine, evaluation),
        "_stationary": functools.partial(_stationary, occupancy) if occupancy else _no_stationary,
        "_occupancy": occupancy,
        "_risks": risks,
    }


def _no_stationary() -> list[StateShare]:
    raise NoAnswerError(
        "the stationary law is given for models of discrete states only",
        fix="for the share of time in a condition, declare a measure",
    )


def _stationary(law: Callable[[], tuple[Space, Occupancy]]) -> list[StateShare]:
    space, occupancy = law()
    found = []
    for activity, states, shares in occupancy:
        share_of = dict(zip(states.tolist(), shares.tolist(), strict=True))
        for state in space.in_order(states).tolist():
            if activity == "running":
                found.append(StateShare(space.describe(state), "down" if space.down[state] else "up", share_of[state]))
            elif share_of[state]:
                found.append(StateShare(space.describe(state), activity, share_of[state]))
    return found


def _plain(values: Values, parameter: Parameter) -> Any:
    value = values.parameter(parameter.key)
    if isinstance(value, Law):
        return repr(value)
    if parameter.domain:
        return int(value) if parameter.domain.integer and abs(float(value)) < np.inf else float(value)
    return value if isinstance(value, int) else float(value)


def _nested(values: list[tuple[Parameter, Any]]) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for parameter, value in values:
        if parameter.name not in arrays:
            arrays[parameter.name] = np.empty(parameter.shape, object)
        arrays[parameter.name][parameter.position] = value
    return {name: array.tolist() for name, array in arrays.items()}


def _by_array(plan: Mapping[str, str | None]) -> dict[str, Any]:
    """Parts named as `part[1]` become a list, in the order of their indices."""

    def nested(entries: Mapping[tuple[int, ...], str | None]) -> Any:
        if () in entries:
            return entries[()]
        firsts = sorted({index[0] for index in entries})
        return [nested({index[1:]: entry for index, entry in entries.items() if index[0] == n}) for n in firsts]

    arrays: dict[str, dict[tuple[int, ...], str | None]] = {}
    for key, action in plan.items():
        name, _, indices = key.partition("[")
        arrays.setdefault(name, {})[tuple(map(int, re.findall(r"-?\d+", indices)))] = action
    return {name: nested(entries) for name, entries in arrays.items()}


def warnings_of(engine: Engine, evaluation: Evaluation | None = None) -> tuple[str, ...]:
    warnings = [*engine.problem.compiler.checked.warnings, *engine.warnings(evaluation), *_strays(engine.values)]
    return tuple(warning.render("warning") for warning in warnings)


def _strays(values: Values) -> Iterator[Diagnostic]:
    """The first element of each decision that lies outside its range."""
    told = set()
    for parameter in values.parameters.values():
        value, domain = values.parameter(parameter.key), parameter.domain
        if not domain or parameter.name in told or isinstance(value, Law):
            continue
        if not float(domain.low) <= float(value) <= float(domain.high):
            told.add(parameter.name)
            low, high = map(scalars.show, domain[:2])
            cause = f"'{parameter.key}' is {scalars.show(value)}, outside its range from {low} to {high}"
            yield Diagnostic(cause, parameter.span, "it is used all the same")
