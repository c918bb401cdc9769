"""A law as written, with terms for its arguments."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from smod.compiler.expressions.means import LawForm
from smod.compiler.expressions.terms import Term, chosen
from smod.compiler.expressions.values import Values
from smod.compiler.laws.law import Law
from smod.compiler.laws.power_hazard import PowerHazard
from smod.compiler.laws.registry import build, family_named
from smod.statelang.source import Span


class LawTerm(NamedTuple):
    """A law as written. A number is the family `fixed`, with the argument `time`.

    `arguments` holds every term: `by`, entries such as `weights[1]`, and those of inner laws, as in `laws[2].shape`.
    """

    family: str
    arguments: Mapping[str, Term]
    span: Span
    parts: tuple[LawTerm, ...] = ()  # the inner laws

    def own_arguments(self) -> dict[str, Term]:
        return {name: term for name, term in self.arguments.items() if "." not in name}

    @property
    def time(self) -> Term | None:
        """The term, where the law is written as a plain time. It may name a parameter that is set to a law."""
        return self.arguments.get("time")

    @property
    def scale(self) -> Term | None:
        """A term that makes the time 0 by being 0, and infinite by being infinite."""
        names = {"time", "mean", "scale"}.difference(family_named(self.family).signed)
        return next((term for name, term in self.arguments.items() if name in names), None)

    @property
    def is_exponential(self) -> bool:
        """As written. A rate of 0 or infinity still makes it a fixed time."""
        return family_named(self.family).is_memoryless

    @property
    def has_power_hazard(self) -> bool:
        return issubclass(family_named(self.family), PowerHazard)

    @property
    def reads_state(self) -> bool:
        return any(term.reads_state for term in self.arguments.values())

    @property
    def form(self) -> tuple[object, ...]:
        """The same for laws that differ only in the terms of their arguments."""
        return self.family, tuple(sorted(self.arguments)), *(part.form for part in self.parts)

    def without_terms(self) -> LawForm:
        return LawForm(self.family, tuple(self.arguments), tuple(part.without_terms() for part in self.parts))

    def under(self, values: Values, subject: str, bind: Callable[[Term], Term] = lambda term: term) -> Law:
        """If it reads the state, `bind` must put one into its terms. `subject` names the law in errors."""
        if self.time and isinstance(given := _given_law(bind(self.time), values), Law):
            return given
        arguments = {name: float(values.defined(bind(term), subject)) for name, term in self.own_arguments().items()}
        return build(self.family, arguments, [part.under(values, subject, bind) for part in self.parts], self.span)

    def mean_formula(self, read: Callable[[Term], Any]) -> Any:
        """The mean in sympy, or None. `read` gives a term in sympy."""
        given = {name: read(term) for name, term in self.own_arguments().items()}
        return family_named(self.family).mean_formula(given, lambda function, *arguments: function(*arguments))

    def power_hazard(self, read: Callable[[Term], Any]) -> tuple[Any, Any] | None:
        """The shape and the scale, if the cumulative hazard is (t / scale)^shape. `read` gives numbers of any type."""
        if not self.has_power_hazard:
            return None
        return family_named(self.family).power_hazard_formula({name: read(t) for name, t in self.arguments.items()})


def _given_law(term: Term, values: Values) -> object:
    """The value of the parameter that a term names or chooses, which may be a law that was set from outside."""
    while term.operation in ("if", "select"):
        place = chosen(term.operation, values.scalar(term.arguments[0]), term.data, len(term.arguments))
        if place is None:
            return None
        term = term.arguments[place]
    return values.parameter(term.data) if term.operation == "parameter" else None
