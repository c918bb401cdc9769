"""The engine for continuous wear: its measures on finer meshes until they settle."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.values import Values
from smod.compiler.problem import Problem
from smod.compiler.program import Program
from smod.compiler.space import diagnosis
from smod.solvers.answer import (
    Curves,
    Description,
    Evaluation,
    Inventory,
)
from smod.solvers.engines.interface import Engine, headline_measures, listing, rule_measures
from smod.solvers.engines.wear import rewards as columns
from smod.solvers.engines.wear.cycles import Cycles
from smod.solvers.engines.wear.mesh import RESOLUTIONS, Resolution, TooFineError
from smod.solvers.engines.wear.nodes import Nodes
from smod.solvers.engines.wear.refinement import TOLERANCE, Figure, refined
from smod.solvers.engines.wear.structure.outline import Outline
from smod.solvers.numerics.accuracy import Accuracy
from smod.solvers.numerics.threads import one_thread
from smod.statelang.errors import Diagnostic, NoAnswerError
from smod.statelang.source import Span
from smod.statelang.vocabulary import COST_PARTS, MEASURES

if TYPE_CHECKING:
    from smod.solvers.search.trials import Objective, Proposal
    from smod.solvers.simulation.simulator import Simulator


class WearEngine(Engine):
    @property
    def span(self) -> Span:
        return self.program.wear[0].span

    def describe(self) -> Description:
        return Description("continuous wear", "outline", headline_measures(self.program))

    def measure_names(self) -> list[str]:
        return rule_measures(self.program)

    def check(self) -> Inventory:
        notes = (listing("Continuous wear", [wear.name for wear in self.program.wear]),)
        try:
            outline = Outline(self.program, self.values)
        except NoAnswerError:  # a valid model, for the simulator
            return Inventory(0, notes=notes)
        try:
            outline.schedule.at(np.array([outline.schedule.inside(0)]))
            Cycles(Nodes(outline, RESOLUTIONS[0], first_life=False)).age_limits()
        except (NoAnswerError, TooFineError):
            pass
        return Inventory(outline.running, notes=notes)

    def warnings(self, evaluation: Evaluation | None = None) -> Iterator[Diagnostic]:
        return diagnosis.wear_warnings(self.program)

    def evaluate(self, names: Sequence[str], accuracy: Accuracy, *, prevention: bool) -> Evaluation:
        return _evaluate(
            self.program if prevention else self.program.without_prevention(), self.values, names, accuracy
        )

    def transient(self, times: Floats, tolerance: float | None) -> Curves:
        from smod.solvers.engines.wear.life import reliability

        life = reliability(self.program, self.values, times, tolerance and min(tolerance, TOLERANCE))
        return life._replace(partial=True)

    def simulator(self, seed: int, plan: Mapping[str, str | None] | None = None) -> Simulator:
        from smod.solvers.simulation.simulator import StateSimulator

        return StateSimulator(self.program, self.values, seed)

    def time_scales(self) -> tuple[float, float]:
        return Outline(self.program, self.values).schedule.lives

    def optimize(self, objective: Objective) -> Proposal | None:
        """Searches on the coarsest mesh, and checks the result on the finer ones.

        None where that mesh cannot be trusted: at a constraint, at a finer tolerance, or if it turns out wrong.
        """
        from smod.solvers.search.multistart import prefer_bounds, search_reals
        from smod.solvers.search.trials import Objective

        free = {p.key: p.domain for p in self.problem.free_decisions() if p.domain}
        if not free or any(domain.integer or domain.low > domain.high for domain in free.values()):
            return None
        if self.program.constraints or (objective.accuracy.tolerance or TOLERANCE) < TOLERANCE:
            return None
        coarse, start = Objective(self.problem, _solve_coarsely, objective.accuracy), objective.start({}, list(free))
        axes = WearEngine(self.problem.at(start)).axes(list(free))
        proposal = search_reals(coarse, [start], axes, None)
        checked = objective(proposal.trial.choices, final=True)
        if checked.violation or not math.isclose(checked.score, proposal.trial.score, rel_tol=3 * TOLERANCE):
            return None
        checked = prefer_bounds(objective, checked, axes)
        objective.out_of_reach = objective.out_of_reach or coarse.out_of_reach
        return proposal._replace(trial=checked)


def _solve_coarsely(problem: Problem, names: Sequence[str], accuracy: Accuracy) -> Evaluation:
    program, values = problem.compiled()
    if (measures := _sketch(program, values, names)) is None:
        return WearEngine(problem).solve(names, accuracy)
    return Evaluation(measures, 0, "", math.inf, TOLERANCE, (), program, values)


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


def _evaluate(program: Program, values: Values, names: Sequence[str], accuracy: Accuracy) -> Evaluation:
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
