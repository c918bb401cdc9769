"""The measures of components as sympy expressions, with a name for each part that has no closed form."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import sympy

from smod.compiler.components import ComponentTerm, WorkTerm
from smod.compiler.expressions.law_terms import LawTerm
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.plant import Component
from smod.compiler.program import Program
from smod.solvers.engines.components import long_run
from smod.solvers.engines.components.schedule import ceaseless, is_whole
from smod.solvers.engines.components.stops import stop_rate
from smod.solvers.engines.components.units import PLANNED, REPAIRS, simplified_plant
from smod.statelang.errors import NoAnswerError
from smod.statelang.vocabulary import COMPONENT_COST_PARTS

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "negate": lambda value: -value,
    "/": lambda above, below: above / below,
    "^": sympy.Pow,
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
}
_SOLVE = "give its parameters values with --set, or use 'smod solve'"


class Named(NamedTuple):
    meaning: str
    value: float  # at the point of `values`


class Formulas:
    """`values` is a point at which the symbols have ordinary values. It decides which lines apply."""

    def __init__(self, program: Program, values: Values, symbols: Mapping[str, Any]) -> None:
        self._program, self._values, self._symbols = program, values, symbols
        self._plant = simplified_plant(program, values)
        self.named: dict[Any, Named] = {}
        self.whole: list[Any] = []  # what must be a whole number
        self.optimum: tuple[Any, Any] | None = None  # a decision, and the value that costs least
        if self._plant.discount:
            assert program.discount
            span = program.discount.span or self._plant.units[0].span
            raise NoAnswerError("there is no formula under a discount", span, "use 'smod solve'")

    def measures(self) -> dict[str, Any]:
        program, units = self._program, self._plant.units
        setup = self._read(program.setup_cost) if program.setup_cost else 0
        measures = dict.fromkeys(["cost_rate", "failure_rate", "preventive_rate", "inspection_rate"], sympy.Integer(0))
        measures |= {f"cost({part})": sympy.Integer(0) for part in COMPONENT_COST_PARTS}
        measures["availability"], is_alone = sympy.Integer(1), len(units) == 1
        for component, unit in zip(program.components, units, strict=True):
            by_span: dict[Any, WorkTerm] = {line.span: line for line in component.work}
            written: list[Any] = [by_span.get(line.span) for line in (unit.final, *unit.planned)]
            counts, length = self._cycle(component, unit, written)
            repairs = [(self._read(repair.probability), repair) for repair in component.repairs]
            prices = [sum(chance * self._read(repair.cost) for chance, repair in repairs)]
            prices += [self._read(line.cost) if line else 0 for line in written]
            delays = [sum(chance * self._mean(repair.duration) for chance, repair in repairs)]
            delays += [self._mean(line.duration) if line else 0 for line in written]
            down = sum(count * delay for count, delay in zip(counts, delays, strict=True))
            amounts = [count * cost for count, cost in zip(counts, prices, strict=True)]
            renewing = PLANNED + sum(line.renews for line in unit.planned)
            parts = {
                "cost(corrective)": sum(amounts[:PLANNED]),
                "cost(preventive)": sum(amounts[PLANNED:renewing]),
                "cost(service)": sum(amounts[renewing:]),
                "cost(setup)": setup * sum(counts[PLANNED:]) * int(is_alone),
            }
            parts["cost_rate"] = sum(parts.values())
            parts |= {"failure_rate": sum(counts[:PLANNED]), "preventive_rate": sum(counts[PLANNED:])}
            for name, amount in parts.items():
                measures[name] += amount / (length + down)
            measures["availability"] *= length / (length + down)
            measures["unavailability"] = down / (length + down) if is_alone else 1 - measures["availability"]
            if is_alone and not down and unit.planned and not (unit.renews_at_random or unit.is_kijima):
                self._find_optimum(component, written[-1], amounts[REPAIRS], parts["cost_rate"], length)
        if setup and not is_alone:
            if measures["availability"] != 1:
                raise NoAnswerError("there is no formula for a shared set-up where work takes time", fix=_SOLVE)
            rate = stop_rate(units, [long_run.rates(unit).values for unit in units], 0.0)
            meaning = "the rate of the instants with any planned work"
            measures["cost(setup)"] = setup * self._name("stops", meaning, rate)
            measures["cost_rate"] += measures["cost(setup)"]
        return measures | {"corrective_rate": measures["failure_rate"]}

    def _cycle(self, component: ComponentTerm, unit: Component, written: list[Any]) -> tuple[list[Any], Any]:
        """Its counts, by the places that `units` names, and its length."""
        if ceaseless(unit) is not None:
            raise NoAnswerError("there is no formula for work at every instant", unit.span, "give a positive interval")
        final, *lines = written
        triggers = [(line.renews, line.trigger) for line in unit.planned]
        life, zero, one = self._weibull(component.life), sympy.Integer(0), sympy.Integer(1)
        perfect = sum(self._read(repair.probability) for repair in component.repairs if repair.kind == "perfect")
        only_plain = all(repair.kind in ("perfect", "minimal") for repair in component.repairs)
        minimal = all(self._read(repair.kept) == 1 for repair in component.repairs) and not final
        times = [self._read(line.values[0]) for line in lines]
        if life and (minimal or (life[0] == 1 and not final and triggers == [(True, "every")])):
            shape, scale = life
            if triggers in ([(True, "every")], [(True, "age")]):
                return [(times[0] / scale) ** shape, zero, one], times[0]
            is_serviced = triggers in ([(True, "every"), (False, "every")], [(True, "age"), (False, "every")])
            if is_serviced and is_whole(unit.planned[0].value / unit.planned[1].value):
                periods, factor = sympy.cancel(times[0] / times[1]), self._read(lines[1].hazard_factor)
                self.whole.append(periods)
                growth = periods if factor == 1 else (factor**periods - 1) / (factor - 1)
                return [(times[1] / scale) ** shape * growth, zero, one, periods - 1], times[0]
        if not lines and not final and perfect == 1:
            return [one, zero], self._mean(component.life)
        if life and only_plain and not lines and bool(final) != bool(perfect):
            shape, scale = life
            if not final:
                return [1 / perfect, zero], scale * perfect ** (-1 / shape) * sympy.gamma(1 + 1 / shape)
            self.whole.append(number := self._read(final.values[0]))
            return [number - 1, one], scale * sympy.gamma(number + 1 / shape) / sympy.gamma(number)
        rates = long_run.rates(unit).values.tolist()
        if life and perfect == 1 and not final and triggers == [(True, "age")]:
            shape, scale = life
            left = sympy.exp(-((times[0] / scale) ** shape))
            closed = {1: scale * (1 - left), 2: scale * sympy.sqrt(sympy.pi) / 2 * sympy.erf(times[0] / scale)}
            survival = sympy.exp(-((sympy.Symbol("t") / scale) ** shape))
            meaning = f"the mean cycle of {component.name}, the integral of {survival} from 0 to {times[0]}"
            length = closed.get(shape) or self._name("L", meaning, 1 / sum(rates), component)
            return [1 - left, zero, left], length
        if not final and triggers == [(True, "every")]:
            meaning = f"the expected failures of {component.name} from new to {times[0]}"
            return [self._name("M", meaning, rates[REPAIRS] / rates[PLANNED], component), zero, one], times[0]
        work = ["repairs", *(f"the work of '{line.span.text}'" if line else "" for line in written)]
        counts = [
            self._name(f"r{place}", f"the rate of {words}, per operating time", rate, component) if words else zero
            for place, (words, rate) in enumerate(zip(work, rates, strict=True))
        ]
        return counts, one

    def _find_optimum(self, component: ComponentTerm, line: WorkTerm, repairs: Any, cost: Any, length: Any) -> None:
        """A cycle that costs a + b T^shape, and lasts in proportion to T, costs least at one T."""
        life, period = self._weibull(component.life), self._read(line.values[0])
        decisions = {self._symbols.get(key) for key, parameter in self._program.parameters.items() if parameter.domain}
        if life and period in decisions and not self.named and repairs and life[0] != 1:
            shape, scale = life
            planned, steep = cost - repairs, repairs.subs(period, scale)
            if not sympy.Tuple(planned, repairs / (period / scale) ** shape, length / period, *life).has(period):
                self.optimum = period, scale * (planned / ((shape - 1) * steep)) ** (1 / shape)

    def _name(self, name: str, meaning: str, value: float, component: ComponentTerm | None = None) -> Any:
        if component and len(self._plant.units) > 1:
            name += f"_{self._program.components.index(component) + 1}"
        while sympy.Symbol(name) in self._symbols.values():
            name += "_"
        self.named[sympy.Symbol(name)] = Named(meaning, value)
        return sympy.Symbol(name)

    def _weibull(self, law: LawTerm) -> tuple[Any, Any] | None:
        """The shape and the scale."""
        life = law.power_hazard(self._read)
        if life and (shape := sympy.sympify(life[0])).is_Number and shape > 1000:  # sympy would write such a power out
            raise NoAnswerError("the shape is too large for a formula", law.span, "make it a 'param'")
        return life and (shape, life[1])

    def _mean(self, law: LawTerm | None) -> Any:
        if not law:
            return sympy.Integer(0)
        if (mean := law.mean_formula(self._read)) is None:
            raise NoAnswerError("there is no formula for the mean of this law", law.span, "use 'smod solve'")
        return mean

    def _read(self, term: Term) -> Any:
        """A plain sympy expression. `compiler.exact` gives rational functions, which would be multiplied out."""
        if self._values.keys_read(term).isdisjoint(self._symbols):
            value = self._values.scalar(term)
            return sympy.oo if value == math.inf else sympy.Rational(str(value))
        if term.operation == "parameter":
            return self._symbols.get(term.data) or self._read(self._program.parameters[term.data].definition)
        if term.operation not in _OPERATIONS:
            raise NoAnswerError(f"a formula of components cannot hold '{term.operation}'", term.span, _SOLVE)
        return _OPERATIONS[term.operation](*map(self._read, term.arguments))
