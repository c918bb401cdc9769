"""The solver for components: the measures of the units together, and the search for their policy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from smod.compiler.laws import Floats
from smod.compiler.program import Program
from smod.compiler.values import Values
from smod.solvers.answer import Evaluation, Proposal
from smod.solvers.components import fleet, long_run
from smod.solvers.components.counting import CLOSED_FORM, QUADRATURE, Counts
from smod.solvers.components.stops import stop_rate
from smod.solvers.components.units import PLANNED, Plant, Unit, read_plant
from smod.solvers.linear.stationary import DIRECT_TOLERANCE, Accuracy
from smod.solvers.regenerative.refusals import only_by_simulation
from smod.solvers.transient.curves import OutOfReachError
from smod.statelang.errors import InputError, NoAnswerError, choices
from smod.statelang.vocabulary import COMPONENT_COST_PARTS

if TYPE_CHECKING:
    from smod.solvers.optimization.trials import Judge

RENEWAL_TOLERANCE = 1e-6
_MEASURES = ("availability", "unavailability", "cost_rate", "failure_rate", "preventive_rate", "corrective_rate")


def measure_names(program: Program) -> list[str]:
    return [*_MEASURES, *(f"cost({part})" for part in COMPONENT_COST_PARTS)]


def check(program: Program, values: Values) -> int:
    read_plant(program, values)
    return 0


def time_scales(program: Program, values: Values) -> tuple[float, float]:
    means = [unit.life.mean for unit in read_plant(program, values).units if unit.life.mean < math.inf] or [1.0]
    return min(means), max(means)


def evaluate(program: Program, values: Values, names: Sequence[str], accuracy: Accuracy) -> Evaluation:
    plant, known = read_plant(program, values), measure_names(program)
    for name in set(names) - set(known):
        span = program.objective.span if program.objective else plant.units[0].span
        raise InputError(f"a model of components has no measure '{name}'", span, choices(name, known, "measures"))
    goal = (accuracy.tolerance or RENEWAL_TOLERANCE) / 10
    measures: dict[str, float] = {}
    used: list[Counts] = []
    # Only costs are discounted.
    for discount in {plant.discount if name.startswith("cost") else 0.0 for name in names}:
        rates = [_rates(unit, discount, goal, values) for unit in plant.units]
        try:
            found = _measures(plant, [counts.values for counts in rates], discount)
        except OutOfReachError as reason:
            raise only_by_simulation(str(reason), plant.units[0].span, values) from None
        measures |= {n: found[n] for n in names if discount == (plant.discount if n.startswith("cost") else 0)}
        used += rates
    methods = list(dict.fromkeys(counts.method for counts in used))
    error = 2 * max((counts.error for counts in used), default=0.0)
    direct = set(methods) <= {CLOSED_FORM, QUADRATURE}
    tolerance = accuracy.tolerance or (DIRECT_TOLERANCE if direct else RENEWAL_TOLERANCE)
    if any(map(math.isnan, measures.values())):
        cause = "infinite costs and credits meet, or the numbers leave the range of floating point"
        raise NoAnswerError(cause, plant.units[0].span, "give finite, positive intervals")
    if not error <= tolerance:
        fix = f"accept that with --tolerance {2 * error:.0e}" if error < 0.01 else "use 'smod simulate'"
        raise NoAnswerError(f"the error may be {error:.0e}, above the tolerance of {tolerance:g}", fix=fix)
    notes = ("Costs are equivalent annual costs: the discount rate times the present value from new.",)
    method = f"renewal cycles: {', '.join(methods)}"
    ordered = {name: measures[name] for name in names}
    return Evaluation(ordered, 0, method, error, tolerance, notes if plant.discount else (), program, values)


def _rates(unit: Unit, discount: float, goal: float, values: Values) -> Counts:
    try:
        if discount and any(unit.durations):
            raise OutOfReachError("the model has both a discount and work that takes time")
        return long_run.rates(unit, discount, goal)
    except OutOfReachError as reason:
        raise only_by_simulation(str(reason), unit.span, values) from None


def _measures(plant: Plant, rates: list[Floats], discount: float) -> dict[str, float]:
    found = dict.fromkeys([*_MEASURES, *(f"cost({part})" for part in COMPONENT_COST_PARTS)], 0.0)
    found["availability"] = 1.0
    for unit, operating in zip(plant.units, rates, strict=True):
        own, up, down = _by_the_clock(unit, operating)
        found["unavailability"] += found["availability"] * down
        found["availability"] *= up
        found["failure_rate"] += float(own[:PLANNED].sum())
        found["preventive_rate"] += float(own[PLANNED:].sum())
        parts = ["corrective"] * PLANNED + ["preventive" if line.renews else "service" for line in unit.lines]
        for part, cost in zip(parts, long_run.priced(own, unit.costs), strict=True):
            found[f"cost({part})"] += cost
    if plant.setup_cost and found["preventive_rate"]:
        stops = stop_rate(plant.units, rates, discount) * found["availability"]
        found["cost(setup)"] = plant.setup_cost * (found["preventive_rate"] if math.isnan(stops) else stops)
    found["corrective_rate"] = found["failure_rate"]
    found["cost_rate"] = sum(found[f"cost({part})"] for part in COMPONENT_COST_PARTS)
    return found


def _by_the_clock(unit: Unit, rates: Floats) -> tuple[Floats, float, float]:
    """The rates per unit of calendar time, and the shares of it that are up and down."""
    delays = long_run.priced(rates, unit.durations)
    if (lost := sum(delays)) < math.inf:
        return rates / (1 + lost), 1 / (1 + lost), lost / (1 + lost)
    found, place = np.zeros(len(rates)), max(n for n, delay in enumerate(delays) if not delay < math.inf)
    found[place] = 1 / unit.durations[place]
    return found, 0.0, 1.0


def optimize(judge: Judge) -> Proposal | None:
    program, values = judge.compiler.program(judge.settings)
    free = [key for key, parameter in program.parameters.items() if parameter.domain and not values.is_set(key)]
    found = fleet.optimal_ages(program, values, {}, free[0], judge.accuracy.tolerance) if free else None
    if found and not math.isnan(age := float(found.ages[0])):
        return Proposal(judge({free[0]: age}, final=True), fleet.METHOD)
    return None
