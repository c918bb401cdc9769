"""The long-run measures of a model with continuous wear, on finer meshes until they settle."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.solvers.answer import Evaluation, Proposal
from smod.solvers.engines.states import rewards
from smod.solvers.engines.wear import rewards as columns
from smod.solvers.engines.wear.cycles import Cycles
from smod.solvers.engines.wear.mesh import RESOLUTIONS, Resolution, TooFineError
from smod.solvers.engines.wear.nodes import Nodes
from smod.solvers.engines.wear.refinement import TOLERANCE, Figure, refined
from smod.solvers.engines.wear.structure.outline import Outline
from smod.solvers.numerics.accuracy import Accuracy
from smod.solvers.numerics.threads import one_thread
from smod.statelang.errors import NoAnswerError
from smod.statelang.vocabulary import COST_PARTS, MEASURES

if TYPE_CHECKING:
    from smod.solvers.search.trials import Objective

measure_names = rewards.measure_names


def check(program: Program, values: Values) -> int:
    try:
        outline = Outline(program, values)
    except NoAnswerError:  # a valid model, for the simulator
        return 0
    try:
        outline.schedule.at(np.array([outline.schedule.inside(0)]))
        Cycles(Nodes(outline, RESOLUTIONS[0], first_life=False)).age_limits()
    except (NoAnswerError, TooFineError):
        pass
    return outline.running


def time_scales(program: Program, values: Values) -> tuple[float, float]:
    return Outline(program, values).schedule.lives


def optimize(objective: Objective) -> Proposal | None:
    from smod.solvers.engines.wear import search, solver

    return search.quick_search(objective, solver, _sketch)


def _sketch(program: Program, values: Values, names: Sequence[str]) -> dict[str, float] | None:
    """The measures on the coarsest mesh, unless one of them is too delicate for it."""
    try:
        with one_thread(), np.errstate(all="ignore"):
            found = _figures(Outline(program, values), names, RESOLUTIONS[0])
    except TooFineError:
        return None
    if any(figure.is_rare or math.isnan(figure.value) for figure in found.values()):
        return None
    return {name: figure.value for name, figure in found.items()}


def _figures(outline: Outline, names: Sequence[str], resolution: Resolution) -> dict[str, Figure]:
    found = _long_run(outline, resolution) if set(names) != {"mttf"} else {}
    if "mttf" in names:
        found["mttf"] = _mean_life(outline, resolution)
    return {name: found[name] for name in names}


def evaluate(program: Program, values: Values, names: Sequence[str], accuracy: Accuracy) -> Evaluation:
    outline = Outline(program, values)
    goal = accuracy.tolerance or TOLERANCE
    measures, error, rough = refined(outline, functools.partial(_figures, outline, names), goal)
    measures |= {name: abs(measures[name]) for name in rough if name in MEASURES and name != "cost_rate"}
    notes = []
    if rough:
        notes.append(f"The error does not cover {', '.join(rough)}: they rest on events rarer than 1e-09 a cycle.")
    if measures.get("availability") == 0 or measures.get("unavailability") == 1:
        notes.append("The system ends down for good: nothing restores it.")
    method = f"Gamma process{' in a Markov environment' if outline.running > 1 else ''}: Galerkin method on the wear"
    return Evaluation(measures, outline.running, method, error, goal, tuple(notes), program, values)


def _from_the_start(nodes: Nodes) -> Floats:
    """The outcome of all cycles together."""
    outcomes = Cycles(nodes).outcomes()
    outcomes[:, columns.ENDED] = outcomes[:, columns.ENDLESS] + outcomes[:, columns.FAILED]
    return np.asarray(nodes.ledger.settle(outcomes[:, nodes.ledger.restarts], outcomes)[0])


def _long_run(outline: Outline, resolution: Resolution) -> dict[str, Figure]:
    nodes = Nodes(outline, resolution, first_life=False)
    rates = dict(zip(nodes.ledger.names, _from_the_start(nodes)[nodes.ledger.rates].tolist(), strict=True))
    if abs(rates[columns.CUT_OFF]) > 1e-9:
        raise outline.refusal("the wear grows very large before any maintenance, and its amount is read there")
    if rates[columns.WATCHED]:
        rates["inspection_rate"] = math.inf
    if price := rates[columns.WATCHED_AT_A_COST]:
        rates["cost(inspection)"] = math.copysign(math.inf, price)
    costs = [rates[f"cost({part})"] for part in COST_PARTS]
    rates["cost_rate"] = sum(costs)
    stops = rates["preventive_rate"] + rates["corrective_rate"]
    found = {}
    for name, rate in rates.items():
        if name.startswith("cost"):
            found[name] = Figure(rate, sum(abs(cost) for cost in costs if math.isfinite(cost)))
        elif name in outline.program.measures:
            found[name] = Figure(rate, 1.0)
        elif name.endswith("availability"):
            found[name] = Figure(min(rate / rates[columns.TIME], 1.0), 1.0)
        else:
            found[name] = Figure(rate, stops)
    outages = found[columns.OUTAGES].value
    for name, share in (("mean_up_time", "availability"), ("mean_down_time", "unavailability")):
        time = found[share].value
        found[name] = Figure(time / outages if outages else math.inf if time else 0.0, 1 / stops if stops else 0.0)
    return found


def _mean_life(outline: Outline, resolution: Resolution) -> Figure:
    nodes = Nodes(outline, resolution, first_life=True)
    outcome = _from_the_start(nodes)
    life = float(outcome[nodes.ledger[columns.TIME]])
    return Figure(math.inf if outcome[columns.ENDLESS] or math.isnan(life) else life, outline.schedule.lives[0])
