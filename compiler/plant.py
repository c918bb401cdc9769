"""The components of a model with every number read and checked: what the engine and the simulator both take."""

import math
from typing import NamedTuple

import numpy as np

from smod.compiler import constants
from smod.compiler.components import ComponentTerm, RepairKind, Trigger, WorkTerm
from smod.compiler.constants import number
from smod.compiler.expressions.values import Values
from smod.compiler.laws.arguments import SUM_TOLERANCE
from smod.compiler.laws.law import Fixed, Law
from smod.compiler.program import Program
from smod.statelang.errors import InputError
from smod.statelang.source import Span

_Q = constants.Range(0, 1, "from 0 (as good as new) to 1 (as bad as old)")
_SUBJECTS = {"age": "the age", "failure": "the number of the failure", "hazard": "the hazard limit"}


class Repair(NamedTuple):
    """A branch of the `repair` line. One of Kijima's that amounts to a perfect or a minimal repair is given as that.

    After a run x, the virtual age v becomes v + q x in model 1, and q (v + x) in model 2 (Kijima, 1989).
    """

    probability: float
    kind: RepairKind
    kept: float  # Kijima's q
    cost: float = 0.0
    duration: Law = Fixed(0.0)


class Work(NamedTuple):
    """A `replace` line, which renews, or a `service` line."""

    renews: bool
    trigger: Trigger
    values: tuple[float, ...]  # one, but for a service `after` a list of intervals
    cost: float = 0.0
    duration: Law = Fixed(0.0)
    hazard_factor: float = 1.0
    span: Span | None = None

    @property
    def value(self) -> float:
        return self.values[0]


NO_FINAL_FAILURE = Work(True, "failure", (math.inf,))


class Component(NamedTuple):
    name: str
    life: Law
    repairs: tuple[Repair, ...]  # those that can happen
    final: Work  # the first `replace at failure`
    planned: tuple[Work, ...]  # the other work that can happen, replacements first, as at one instant
    span: Span

    @property
    def perfect(self) -> float:
        """The probability that a repair renews."""
        return min(sum(repair.probability for repair in self.repairs if repair.kind == "perfect"), 1.0)

    @property
    def is_kijima(self) -> bool:
        return any(repair.kind in ("kijima1", "kijima2") for repair in self.repairs)

    @property
    def renews_at_random(self) -> bool:
        return self.perfect > 0 or self.final.value < math.inf

    @property
    def corrective(self) -> tuple[Repair | Work, ...]:
        return (*self.repairs, self.final)

    @property
    def has_downtime(self) -> bool:
        return any(work.duration.mean for work in self.corrective + self.planned)


class Plant(NamedTuple):
    units: tuple[Component, ...]
    setup_cost: float
    discount: float


def compile_plant(program: Program, values: Values) -> Plant:
    units = tuple(compile_component(component, values) for component in program.components)
    setup, rate, span = program.setup_cost, program.discount, units[0].span
    return Plant(
        units,
        number(setup, values, "the set-up cost", setup.span or span) if setup else 0.0,
        number(rate, values, "the discount rate", rate.span or span, constants.NON_NEGATIVE) if rate else 0.0,
    )


def compile_component(component: ComponentTerm, values: Values) -> Component:
    life = constants.law(component.life, values, "the life")
    if not life.mean > 0 or (not life.is_continuous and life.cdf(np.zeros(1))[0]):
        raise InputError(f"the life of '{component.name}' can be 0", component.life.span, "give a positive time")
    lines = [work for line in component.work if (work := _work(line, values)).values and work.value < math.inf]
    finals = [line for line in lines if line.trigger == "failure"]
    planned = tuple(line for line in lines if line.trigger != "failure")
    final = min(finals, key=lambda line: line.value, default=NO_FINAL_FAILURE)
    return Component(component.name, life, _repairs(component, values), final, planned, component.span)


def _repairs(component: ComponentTerm, values: Values) -> tuple[Repair, ...]:
    repairs = [
        Repair(
            number(probability, values, "the probability of this repair", span, constants.PROBABILITY),
            kind,
            number(kept, values, "the q of this repair", span, _Q),
            number(cost, values, "the cost", span),
            constants.duration(duration, values),
        )
        for probability, kind, kept, cost, duration, span in component.repairs
    ]
    repairs = [repair for repair in repairs if repair.probability > 0]
    if abs((total := sum(repair.probability for repair in repairs)) - 1) > SUM_TOLERANCE:
        cause = f"the probabilities of the repair sum to {total:.10g}, not 1"
        raise InputError(cause, component.repairs[0].span, "end the line with '| else: ...'")

    def plainest(repair: Repair) -> RepairKind:
        # kijima1(0) takes back only the last run. That is all of the age, unless another branch has kept some.
        keeps_age = repair.kept or (repair.kind == "kijima1" and any(other.kept for other in repairs))
        return "minimal" if repair.kept == 1 else repair.kind if keeps_age else "perfect"

    return tuple(Repair(repair.probability / total, plainest(repair), *repair[2:]) for repair in repairs)


def _work(line: WorkTerm, values: Values) -> Work:
    subject, span = _SUBJECTS.get(line.trigger, "the interval"), line.span
    numbers = tuple(number(term, values, subject, span, constants.NON_NEGATIVE_OR_INFINITE) for term in line.values)
    if line.trigger == "failure" and (numbers[0] < 1 or numbers[0] % 1 > 0):
        raise InputError(f"{subject} is {numbers[0]:g}", span, "it must be a whole number from 1, or inf")
    factor = number(line.hazard_factor, values, "the hazard factor", span, constants.POSITIVE)
    cost, duration = number(line.cost, values, "the cost", span), constants.duration(line.duration, values)
    return Work(line.renews, line.trigger, numbers, cost, duration, factor, span)
