"""The long-run measures and the mean life, from the outcomes of the cycles."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.wear.registry import family_named
from smod.solvers.answer import Evaluation
from smod.solvers.engines.wear import rewards as columns
from smod.solvers.engines.wear.atoms import TOO_MANY_ATOMS
from smod.solvers.engines.wear.cycles import Cycles
from smod.solvers.engines.wear.mesh import METHOD, RESOLUTIONS, Resolution
from smod.solvers.engines.wear.nodes import Nodes
from smod.solvers.engines.wear.outline import Outline
from smod.solvers.engines.wear.refinement import RARE, TOLERANCE, Measure, refined
from smod.solvers.numerics.refinement import MeshLimitError
from smod.statelang.vocabulary import COST_PARTS, MEASURES

_STRAYING = 1e-7  # the chance in a life, of an atom without a node, that is still far below the tolerance


def evaluate(outline: Outline, names: Sequence[str], tolerance: float) -> Evaluation:
    program = outline.program
    measures, error, rare = refined(outline, names, functools.partial(_on_mesh, outline, names), tolerance)
    measures |= {name: abs(measures[name]) for name in rare if name in MEASURES and name != "cost_rate"}
    notes = []
    if rare:
        notes.append(f"The error does not cover {', '.join(rare)}: they rest on events rarer than {RARE:g} a cycle.")
    if measures.get("availability") == 0 or measures.get("unavailability") == 1:
        notes.append("The system ends down for good: nothing restores it.")
    environment = " in a Markov environment" if outline.running > 1 else ""
    method = f"{family_named(program.wear[0].family).title}{environment}: {METHOD}"
    return Evaluation(measures, outline.running, method, error, tolerance, tuple(notes), program, outline.values)


def evaluate_coarsely(outline: Outline, names: Sequence[str]) -> Evaluation:
    """On the coarsest mesh, with no stated error, unless a measure is too delicate for it."""
    with np.errstate(all="ignore"):
        measures = _on_mesh(outline, names, RESOLUTIONS[0])
    if any(measure.is_rare or math.isnan(measure.value) for measure in measures):
        raise MeshLimitError
    values = {name: measure.value for name, measure in zip(names, measures, strict=True)}
    return Evaluation(values, 0, "", math.inf, TOLERANCE, (), outline.program, outline.values)


def _on_mesh(outline: Outline, names: Sequence[str], resolution: Resolution) -> list[Measure]:
    measures = _long_run(Nodes(outline, resolution, first_life=False)) if set(names) != {"mttf"} else {}
    if "mttf" in names:
        measures["mttf"] = _mean_life(Nodes(outline, resolution, first_life=True))
    return [measures[name] for name in names]


def _from_the_start(nodes: Nodes) -> Floats:
    """The outcome of all cycles together: their restarts form a Markov renewal process."""
    outcomes = Cycles(nodes).outcomes()
    outcomes[:, columns.ENDED] = outcomes[:, columns.ENDLESS] + outcomes[:, columns.FAILED]
    rewards = nodes.rewards
    outcome = np.asarray(rewards.until_absorbed(outcomes[:, rewards.restarts], outcomes)[0])
    unlisted = rewards.names.index(columns.UNLISTED)
    if (
        outcome[rewards.totals][unlisted] + outcome[rewards.rates][unlisted] * nodes.outline.schedule.lives[1]
        > _STRAYING
    ):
        raise nodes.outline.refusal(TOO_MANY_ATOMS)
    return outcome


def _long_run(nodes: Nodes) -> dict[str, Measure]:
    rates = dict(zip(nodes.rewards.names, _from_the_start(nodes)[nodes.rewards.rates].tolist(), strict=True))
    if abs(rates[columns.CUT_OFF]) > RARE:
        raise nodes.outline.refusal("the wear grows very large before any maintenance, and its amount is read there")
    if rates[columns.MONITORED]:
        rates["inspection_rate"] = math.inf
    if price := rates[columns.MONITORED_AT_A_COST]:
        rates["cost(inspection)"] = math.copysign(math.inf, price)
    costs = [rates[f"cost({part})"] for part in COST_PARTS]
    rates["cost_rate"] = sum(costs)
    stops = rates["preventive_rate"] + rates["corrective_rate"]
    measures = {}
    for name, rate in rates.items():
        if name.startswith("cost"):
            measures[name] = Measure(rate, sum(abs(cost) for cost in costs if math.isfinite(cost)))
        elif name in nodes.model.measures:
            measures[name] = Measure(rate, 1.0)
        elif name.endswith("availability"):
            measures[name] = Measure(min(rate / rates[columns.TIME], 1.0), 1.0)
        else:
            measures[name] = Measure(rate, stops)
    outages = rates[columns.OUTAGES]
    for name, share in (("mean_up_time", "availability"), ("mean_down_time", "unavailability")):
        time = measures[share].value
        measures[name] = Measure(time / outages if outages else math.inf if time else 0.0, 1 / stops if stops else 0.0)
    return measures


def _mean_life(nodes: Nodes) -> Measure:
    outcome = _from_the_start(nodes)
    life = float(outcome[nodes.rewards[columns.TIME]])
    return Measure(math.inf if outcome[columns.ENDLESS] or math.isnan(life) else life, nodes.outline.schedule.lives[0])
