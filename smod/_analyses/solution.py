"""Turns what the compiler and the solvers give into public results."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smod._recipes import Recipe
from smod._results.solution import Optimum, Solution, StateShare, Summary
from smod.compiler.driver import Compiler
from smod.compiler.expressions import scalars
from smod.compiler.expressions.arrays import Indices
from smod.compiler.expressions.parameters import Parameter
from smod.compiler.expressions.values import Settings, Values
from smod.compiler.laws.law import Law
from smod.compiler.process import Process
from smod.compiler.program import Program
from smod.compiler.space import diagnosis
from smod.compiler.space.exploration import Space
from smod.compiler.space.successors import RUNNING, VANISHING
from smod.solvers.answer import Evaluation
from smod.solvers.engines.overflow import Watch
from smod.solvers.engines.selection import measure_names, solver_of
from smod.solvers.engines.states.long_run import careful_occupancy
from smod.solvers.engines.states.networks.assembly import Layout
from smod.statelang.checking.checker import CheckedTree
from smod.statelang.errors import Diagnostic, NoAnswerError
from smod.statelang.vocabulary import MEASURES

if TYPE_CHECKING:
    from smod.solvers.engines.mission.solver import Risk
    from smod.solvers.engines.states.marginals import Occupancy
    from smod.solvers.studies.optimum import Best

_MOST_NAMED = 12


def usual_measures(checked: CheckedTree, known: list[str]) -> list[str]:
    """Those given unasked. A PRISM model has no maintenance, and may have no down states."""
    if not checked.tree.source.prism:
        return known
    return [name for name in known if name in checked.measures or not (name in MEASURES or "(" in name)]


def summary(compiler: Compiler, settings: Settings) -> Summary:
    program, values = compiler.program(settings)
    notes: tuple[str, ...] = ()
    watch = Watch(program, values)
    if solver := solver_of(program):
        with watch.on():
            counts, space = (solver.check(program, values), 0, 0, 0), None
        notes = _parts(program)
    else:
        with watch.on():
            process = compiler.process(settings, lumped=True)
        space = process.space
        count, notes = _counting(process)
        moves = [process.rates, process.jumps, *(delayed.outcomes for delayed in process.delayed)]
        counts = (
            count(np.flatnonzero(space.roles == RUNNING)),
            count(np.flatnonzero(space.down & (space.roles != VANISHING))),
            count(np.flatnonzero(space.roles == VANISHING)),
            sum(count(edges.sources) for edges in moves),
        )
    parameters = program.parameters.values()
    return Summary(
        compiler.checked.tree.source.name,
        *counts,
        _nested([(p, _plain(values, p)) for p in parameters if not p.domain]),
        _nested([(p, _plain(values, p)) for p in parameters if p.domain]),
        tuple(usual_measures(compiler.checked, measure_names(program))),
        warnings_at(compiler, values, space, program),
        notes,
        Recipe(compiler, settings),
    )


def _parts(program: Program) -> tuple[str, ...]:
    """What a model has in place of states."""
    parts = program.mission.parts if program.mission else ()
    groups = {
        "Continuous wear": [wear.name for wear in program.wear],
        "Components": [component.name for component in program.components],
        "Parts on the mission": [part.name for part in parts],
    }
    return tuple(
        f"{title}: {', '.join(names[:_MOST_NAMED])}{f', ... ({len(names):,} in all)' if names[_MOST_NAMED:] else ''}."
        for title, names in groups.items()
        if names
    )


def _counting(process: Process) -> tuple[Callable[[Indices], int], tuple[str, ...]]:
    """How to count the model's states among those of the space, and what to say of that."""
    if not process.space.lumping:
        return len, ()
    from smod.compiler.symmetry.census import census

    found = census(process)
    return found.count, (found.note,)


def lumping_notes(process: Process) -> tuple[str, ...]:
    return _counting(process)[1]


def solution(compiler: Compiler, evaluation: Evaluation) -> Solution:
    return Solution(**_solution_fields(compiler, evaluation))


def optimum(
    compiler: Compiler,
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
        **_solution_fields(compiler, evaluation._replace(measures=measures, notes=(*notes, *evaluation.notes))),
        decisions=_nested(decisions) | _by_array(evaluation.plan or {}),
        objective=best.objective,
        baseline={name: value for name, value in baseline.items() if "(" not in name},
        search=best.method,
        _goal=" ".join(program.objective.span.text.split()),
        _elements={parameter.key: value for parameter, value in decisions}
        | {part: action or "none" for part, action in (evaluation.plan or {}).items()},
        _recipe=Recipe(compiler, settings),
        _tolerance=tolerance,
        _choices=dict(best.choices),
        _digits=6 if program.constraints else 4,  # on the limit of a constraint, an optimum is not flat
        _plan=evaluation.plan,
    )


def _solution_fields(compiler: Compiler, evaluation: Evaluation) -> dict[str, Any]:
    def family(word: str) -> dict[str, float]:
        return {name[len(word) : -1]: value for name, value in evaluation.measures.items() if name.startswith(word)}

    space, states, notes = None, evaluation.states, evaluation.notes
    occupancy: Callable[[], tuple[Space, Occupancy]] | None = None
    if chain := evaluation.chain:
        space = chain.layout.process.space
        if space.lumping:
            count, lumping = _counting(chain.layout.process)
            states, notes = count(np.flatnonzero(space.roles == RUNNING)), (*notes, *lumping)
        if chain.rough_tail(evaluation.tolerance):
            occupancy = functools.partial(_solved_again, chain.layout, evaluation.tolerance)
        else:  # the result keeps the states' keys and shares, and lets the transitions go
            occupancy = functools.partial(_kept, space.without_moves(), chain.occupancy())
    return {
        "measures": {name: value for name, value in evaluation.measures.items() if "(" not in name},
        "cost_breakdown": family("cost("),
        "event_rates": family("rate("),
        "states": states,
        "method": evaluation.method,
        "error": evaluation.error,
        "notes": notes,
        "warnings": warnings_at(compiler, evaluation.values, space, evaluation.program),
        "_stationary": functools.partial(_stationary, occupancy) if occupancy else _no_stationary,
        "_occupancy": occupancy,
        "_risks": functools.partial(_risks, evaluation) if evaluation.program.mission else None,
    }


def _no_stationary() -> list[StateShare]:
    raise NoAnswerError(
        "the stationary law is given for models of discrete states only",
        fix="for the share of time in a condition, declare a measure",
    )


def _solved_again(layout: Layout, tolerance: float) -> tuple[Space, Occupancy]:
    return layout.process.space, careful_occupancy(layout, tolerance)


def _kept(space: Space, occupancy: Occupancy) -> tuple[Space, Occupancy]:
    return space, occupancy


def _risks(evaluation: Evaluation) -> list[Risk]:
    from smod.solvers.engines.mission.solver import risks

    return risks(evaluation.program, evaluation.values, evaluation.plan)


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


def warnings_of(compiler: Compiler, process: Process) -> tuple[str, ...]:
    return warnings_at(compiler, process.values, process.space)


def warnings_at(
    compiler: Compiler, values: Values, space: Space | None = None, program: Program | None = None
) -> tuple[str, ...]:
    if space and space.lumping:
        from smod.compiler.symmetry.census import with_mirrored_rules

        space = with_mirrored_rules(space)
    found = [
        *compiler.checked.warnings,
        *(_space_warnings(compiler.checked, space) if space else ()),
        *(diagnosis.wear_warnings(program) if program and program.wear else ()),
        *_strays(values),
    ]
    return tuple(warning.render("warning") for warning in found)


def _space_warnings(checked: CheckedTree, space: Space) -> Iterator[Diagnostic]:
    """In a PRISM model, commands that never fire together are normal."""
    if not checked.tree.source.prism:
        yield from diagnosis.warnings(checked, space)
    elif "availability" in checked.measures and not space.down.any():
        fix = 'check --down, or the label "down"'
        yield Diagnostic("no down state is reachable, so the system never fails", None, fix)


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
