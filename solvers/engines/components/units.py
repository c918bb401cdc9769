"""A component with its numbers read and checked."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

from smod.compiler.components import Component, Planned
from smod.compiler.expressions.law_terms import LawTerm, law_of
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.laws.building import SUM_TOLERANCE
from smod.compiler.laws.families import Weibull
from smod.compiler.laws.law import Fixed, Law
from smod.compiler.program import Program
from smod.statelang.errors import InputError
from smod.statelang.source import Span

# The places in an array of counts or rates. The unit's planned lines follow, in their order.
REPAIRS, FINAL_FAILURES, PLANNED = range(3)

_INSTANT = Fixed(0.0)


class Effect(NamedTuple):
    """A branch of the repair. It keeps a share of the whole virtual age, or of the last run only (Kijima I)."""

    probability: float
    kept: float
    of_last_run: bool
    cost: float
    duration: Law


class Line(NamedTuple):
    renews: bool
    trigger: Literal["age", "every", "failure", "after", "hazard"]
    values: tuple[float, ...]
    cost: float
    duration: Law
    factor: float

    @property
    def value(self) -> float:
        return self.values[0]


class Unit(NamedTuple):
    life: Law
    effects: tuple[Effect, ...]  # those that can happen
    final: Line  # the replacement at a failure, whose number may be infinite
    lines: tuple[Line, ...]  # the planned work that can happen, replacements first
    span: Span

    @property
    def perfect(self) -> float:
        """The chance that a repair renews."""
        return min(sum(effect.probability for effect in self.effects if _renews(effect)), 1.0)

    @property
    def is_kijima(self) -> bool:
        return any(not _renews(effect) and effect.kept < 1 for effect in self.effects)

    @property
    def renews_at_random(self) -> bool:
        return self.perfect > 0 or self.final.value < math.inf

    @property
    def costs(self) -> list[float]:
        repair = sum(effect.probability * effect.cost for effect in self.effects)
        return [repair, self.final.cost, *(line.cost for line in self.lines)]

    @property
    def durations(self) -> list[float]:
        repair = sum(effect.probability * effect.duration.mean for effect in self.effects)
        return [repair, self.final.duration.mean, *(line.duration.mean for line in self.lines)]


def _renews(effect: Effect) -> bool:
    return effect.kept == 0 and not effect.of_last_run


class Plant(NamedTuple):
    units: tuple[Unit, ...]
    setup_cost: float
    discount: float


_NO_FINAL = Line(True, "failure", (math.inf,), 0.0, _INSTANT, 1.0)


def read_plant(program: Program, values: Values) -> Plant:
    units = tuple(read_unit(component, values) for component in program.components)
    start, setup, discount = units[0].span, program.setup_cost, program.discount
    return Plant(
        units,
        _cost(setup, values, start) if setup else 0.0,
        _number(discount, values, "the discount rate", start, finite=True) if discount else 0.0,
    )


def read_unit(component: Component, values: Values) -> Unit:
    life = _law(component.life, values, "the life")
    if not life.mean > 0 or any(isinstance(part, Fixed) and not part.mean for _, part in life.components()):
        raise InputError(f"the life of '{component.name}' can be 0", component.life.span, "give a positive time")
    replacements = [_line(line, values, renews=True) for line in component.replacements]
    lines = [*replacements, *(_line(line, values, renews=False) for line in component.services)]
    final = min((line for line in lines if line.trigger == "failure"), key=lambda line: line.value, default=_NO_FINAL)
    planned = tuple(line for line in lines if line.trigger != "failure" and line.values and line.value < math.inf)
    effects = _effects(component, values)
    if life.mean == math.inf:
        return Unit(life, (Effect(1.0, 1.0, False, 0.0, _INSTANT),), _NO_FINAL, planned, component.span)
    only_failures_matter = final is _NO_FINAL and all(line.trigger == "every" and line.renews for line in planned)
    if only_failures_matter and isinstance(life, Weibull) and life.shape == 1:
        effects = tuple(effect._replace(kept=1.0, of_last_run=False) for effect in effects)  # age has no effect
    if final.value == 1:
        effects = (Effect(1.0, 0.0, False, 0.0, _INSTANT),)
    return Unit(life, effects, final, planned, component.span)


def _effects(component: Component, values: Values) -> tuple[Effect, ...]:
    found = []
    for repair in component.repairs:
        chance = float(values.defined(repair.probability, "the probability"))
        if not -SUM_TOLERANCE <= chance <= 1 + SUM_TOLERANCE:
            raise InputError(f"the probability of this repair is {chance:g}", repair.span, "it must be from 0 to 1")
        kept = float(values.defined(repair.kept, "the q of this repair"))
        if not 0 <= kept <= 1:
            fix = "it must be from 0 (as good as new) to 1 (as bad as old)"
            raise InputError(f"the q of this repair is {kept:g}", repair.span, fix)
        cost, duration = _cost(repair.cost, values, repair.span), _duration(repair.duration, values)
        if chance > 0:
            # Taking back all of every run leaves the age at 0, as taking back all of the age does.
            partial = repair.effect == "kijima1" and kept < 1 and (kept > 0 or len(component.repairs) > 1)
            found.append(Effect(chance, kept, partial, cost, duration))
    total = sum(effect.probability for effect in found)
    if abs(total - 1) > SUM_TOLERANCE:
        cause = f"the probabilities of the repair sum to {total:.10g}, not 1"
        raise InputError(cause, component.repairs[0].span, "end the line with '| else: ...'")
    return tuple(effect._replace(probability=effect.probability / total) for effect in found)


def _line(line: Planned, values: Values, *, renews: bool) -> Line:
    subject = {"age": "the age", "failure": "the number of the failure", "hazard": "the hazard limit"}
    name = subject.get(line.trigger, "the interval")
    numbers = tuple(_number(term, values, name, line.span) for term in line.values)
    if line.trigger == "failure" and (numbers[0] < 1 or numbers[0] % 1 > 0):
        raise InputError(f"{name} is {numbers[0]:g}", line.span, "it must be a whole number from 1, or inf")
    factor = _number(line.hazard_factor, values, "the hazard factor", line.span, finite=True)
    if not factor:
        raise InputError("the hazard factor is 0", line.span, "it must be positive")
    return Line(
        renews, line.trigger, numbers, _cost(line.cost, values, line.span), _duration(line.duration, values), factor
    )


def _number(term: Term, values: Values, subject: str, span: Span, *, finite: bool = False) -> float:
    value = float(values.defined(term, subject))
    if value < 0 or (finite and value == math.inf):
        fix = f"it must be {'finite and ' * finite}at least 0"
        raise InputError(f"{subject} is {value:g}", term.span or span, fix)
    return value


def _cost(term: Term, values: Values, span: Span) -> float:
    value = float(values.defined(term, "the cost"))
    if math.isinf(value):
        raise InputError(f"the cost is {value:g}", term.span or span, "it must be finite")
    return value


def _duration(law: LawTerm | None, values: Values) -> Law:
    if not law:
        return _INSTANT
    found = _law(law, values, "the duration")
    if found.mean == math.inf:
        raise InputError("the duration is infinite", law.span, "it must be finite")
    return found


def _law(law: LawTerm, values: Values, subject: str) -> Law:
    def read(term: Term) -> object:
        whole = law.family == "fixed" and term.operation == "parameter"
        return values.parameter(term.data) if whole else values.defined(term, subject)

    return law_of(law, read)
