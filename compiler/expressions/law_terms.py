"""A law as written, with terms for its arguments."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from smod.compiler.expressions.terms import Term
from smod.compiler.laws.building import build
from smod.compiler.laws.law import Law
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


def law_of(law: LawTerm, read: Callable[[Term], Any]) -> Law:
    """The law in one state. `read` gives the value of a term: a number, or a law that was set from outside."""
    values = {name: read(term) for name, term in law.own_arguments().items()}
    if isinstance(given := values.get("time"), Law):
        return given
    arguments = {name: float(value) for name, value in values.items()}
    return build(law.family, arguments, [law_of(part, read) for part in law.parts], law.span, lambda: "")
