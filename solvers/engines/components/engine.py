"""The engine for components: the measures of the units together, and the search for their policy."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.laws.law import Floats
from smod.compiler.program import Program
from smod.solvers.answer import (
    Comparison,
    Curves,
    Description,
    Evaluation,
    Inventory,
    RowOptima,
)
from smod.solvers.engines.components import first_failure, fleet, long_run
from smod.solvers.engines.components.counts.counting import CLOSED_FORM, QUADRATURE, Counts
from smod.solvers.engines.components.stops import stop_rate
from smod.solvers.engines.components.units import PLANNED, Plant, Unit, read_plant
from smod.solvers.engines.interface import Engine, listing
from smod.solvers.numerics.accuracy import DIRECT_TOLERANCE, Accuracy
from smod.solvers.refusals import OutOfReachError, only_by_simulation
from smod.solvers.search.trials import Proposal
from smod.statelang.errors import InputError, NoAnswerError, choices
from smod.statelang.source import Span
from smod.statelang.vocabulary import COMPONENT_COST_PARTS, MEASURES

if TYPE_CHECKING:
    from smod.solvers.formulas import Derived, FormulaRequest
    from smod.solvers.search.trials import Choices, Objective
    from smod.solvers.simulation.simulator import Simulator

RENEWAL_TOLERANCE = 1e-6
_MOST_MEETINGS = 100
_PARTS = [f"cost({part})" for part in COMPONENT_COST_PARTS]


class ComponentEngine(Engine):
    @property
    def span(self) -> Span:
        return self.program.components[0].span

    def describe(self) -> Description:
        return Description("components", "policies", ("availability", "unavailability", "cost_rate"), has_formula=True)

    def measure_names(self) -> list[str]:
        return _measure_names(self.program)

    def check(self) -> Inventory:
        read_plant(self.program, self.values)
        return Inventory(0, notes=(listing("Components", [unit.name for unit in self.program.components]),))

    def evaluate(self, names: Sequence[str], accuracy: Accuracy, *, prevention: bool) -> Evaluation:
        return _evaluate(
            self.program if prevention else self.program.without_prevention(), self.values, names, accuracy
        )

    def transient(self, times: Floats, tolerance: float | None) -> Curves:
        from smod.solvers.engines.components.transient import curves

        return curves(self.program, self.values, times, tolerance or RENEWAL_TOLERANCE)

    def formula(self, request: FormulaRequest) -> Derived:
        from smod.solvers.engines.components.formula import derive

        return derive(self.problem, request, lambda problem, *asked: ComponentEngine(problem).solve(*asked))

    def simulator(self, seed: int, plan: Mapping[str, str | None] | None = None) -> Simulator:
        from smod.solvers.simulation.simulator import ComponentSimulator

        return ComponentSimulator(self.program, self.values, seed)

    def time_scales(self) -> tuple[float, float]:
        units = read_plant(self.program, self.values).units
        means = [unit.life.mean for unit in units if unit.life.mean < math.inf] or [1.0]
        return min(means), max(means)

    def policy_times(self) -> list[Term]:
        lines = [line for unit in self.program.components for line in (*unit.replacements, *unit.services)]
        return [term for line in lines if line.trigger not in ("failure", "hazard") for term in line.values]

    def limiting_policies(self, bounds: Choices, evaluation: Evaluation) -> dict[str, str]:
        meanings: dict[str, str] = {}
        for unit in self.program.components:
            for work, lines in (("replace", unit.replacements), ("service", unit.services)):
                for key in self.values.keys_read(*(term for line in lines for term in line.values)):
                    if bounds.get(key) == math.inf:
                        meanings.setdefault(key, f"never {work}")
        return meanings

    def group(self) -> Comparison:
        from smod.solvers.engines.components.grouping.schemes import compare

        return compare(self.program, self.values)

    def optimize_rows(self, columns: Mapping[str, Floats], key: str, tolerance: float | None) -> RowOptima | None:
        optima = fleet.optimal_ages(self.program, self.values, columns, key, tolerance)
        return optima and RowOptima(*optima, fleet.ERROR, "never replace")

    def optimize(self, objective: Objective) -> Proposal | None:
        if len(self.program.components) > 1:
            from smod.solvers.engines.components.grouping import schemes

            return schemes.optimize(objective)
        free = [parameter.key for parameter in self.problem.free_decisions()]
        optima = self.optimize_rows({}, free[0], objective.accuracy.tolerance) if free else None
        if optima and not math.isnan(age := float(optima.best[0])):
            return Proposal(objective({free[0]: age}, final=True), (fleet.METHOD,))
        return self._with_shared_stops(objective, free[0]) if len(free) == 1 else None

    def _with_shared_stops(self, objective: Objective, key: str) -> Proposal | None:
        """A service that falls on a replacement is saved, so the cost dips at single points that no search hits."""
        (unit,), domain, values = self.program.components, self.program.parameters[key].domain, self.values
        periods = [line.values[0] for line in (*unit.replacements, *unit.services) if line.trigger in ("every", "age")]
        fixed = [float(values.scalar(term)) for term in periods if key not in values.keys_read(term)]
        is_a_period = any(term.operation == "parameter" and term.data == key for term in periods)
        if not (unit.services and fixed and is_a_period and domain) or domain.integer:
            return None
        start = objective.start({}, [key])
        best, methods, *_ = ComponentEngine(self.problem.at(start)).optimize_reals(objective, start, [key], None)
        meeting = {
            value for period in fixed for n in range(1, _MOST_MEETINGS + 1) for value in (period / n, period * n)
        }
        for value in sorted(value for value in meeting if domain.low <= value <= domain.high):
            if not best.as_good_as(trial := objective({key: value})):
                best = trial
        return Proposal(best, (*methods, "and the periods that meet"))


def _measure_names(program: Program) -> list[str]:
    return [*(name for name in MEASURES if name != "mttf" or len(program.components) == 1), *_PARTS]


def _evaluate(program: Program, values: Values, names: Sequence[str], accuracy: Accuracy) -> Evaluation:
    plant, known = read_plant(program, values), _measure_names(program)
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
            if "mttf" in names and not discount:
                found["mttf"] = first_failure.mean_time(plant.units[0])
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
        return long_run.rates(unit, discount, goal)
    except OutOfReachError as reason:
        raise only_by_simulation(str(reason), unit.span, values) from None


def _measures(plant: Plant, rates: list[Floats], discount: float) -> dict[str, float]:
    found = dict.fromkeys([*MEASURES, *_PARTS], 0.0)
    found["availability"], outages, shares = 1.0, 0.0, []
    for unit, operating in zip(plant.units, rates, strict=True):
        own, up, down = (operating, 1.0, 0.0) if discount else _by_the_clock(unit, operating)
        found["unavailability"] += found["availability"] * down
        found["availability"] *= up
        shares.append(up)
        stopping = [1.0] * PLANNED + [float(line.duration.mean > 0) for line in unit.lines]
        outages += sum(long_run.priced(operating, stopping))
        found["failure_rate"] += float(own[:PLANNED].sum())
        found["preventive_rate"] += float(own[PLANNED:].sum())
        parts = ["corrective"] * PLANNED + ["preventive" if line.renews else "service" for line in unit.lines]
        for part, cost in zip(parts, long_run.priced(own, unit.costs), strict=True):
            found[f"cost({part})"] += cost
    if plant.setup_cost and found["preventive_rate"]:
        if discount and len(rates) > 1 and any(any(unit.durations) for unit in plant.units):
            raise OutOfReachError("several units share a set-up under a discount, and their work takes time")
        stops = _stops(plant, rates, shares, discount) if all(shares) else found["preventive_rate"]
        found["cost(setup)"] = plant.setup_cost * stops
    found["mean_up_time"] = 1 / outages if outages else math.inf
    if found["unavailability"]:
        ending = found["availability"] * outages if all(shares) else found["failure_rate"] + found["preventive_rate"]
        found["mean_down_time"] = found["unavailability"] / ending if ending else math.inf
    found["corrective_rate"] = found["failure_rate"]
    found["cost_rate"] = sum(found[part] for part in _PARTS)
    return found


def _stops(plant: Plant, rates: list[Floats], shares: list[float], discount: float) -> float:
    """Each unit has its own clock if work takes time. A shared stop then counts for the first unit in it."""
    if len(set(shares)) == 1:
        return shares[0] * stop_rate(plant.units, rates, discount)
    so_far = [stop_rate(plant.units[:count], rates[:count], discount) for count in range(len(rates) + 1)]
    return math.inf if math.inf in so_far else float(np.diff(so_far) @ shares)


def _by_the_clock(unit: Unit, rates: Floats) -> tuple[Floats, float, float]:
    """The rates per unit of calendar time, and the shares of it that are up and down."""
    delays = long_run.priced(rates, unit.durations)
    if (lost := sum(delays)) < math.inf:
        return rates / (1 + lost), 1 / (1 + lost), lost / (1 + lost)
    found, place = np.zeros(len(rates)), max(n for n, delay in enumerate(delays) if not delay < math.inf)
    found[place] = 1 / unit.durations[place]
    return found, 0.0, 1.0
