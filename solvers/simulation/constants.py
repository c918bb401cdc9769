"""Reads the numbers and laws of a model that has no states."""

from __future__ import annotations

import math

from smod.compiler.expressions.law_terms import LawTerm, law_of
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.laws.law import Fixed, Law
from smod.statelang.errors import InputError
from smod.statelang.source import Span


def number(
    term: Term, values: Values, subject: str, span: Span | None, low: float = -1e308, high: float = 1e308
) -> float:
    value = float(values.defined(term, subject))
    if not low <= value <= high:
        fix = "it must be finite" if math.isinf(value) else "it cannot be negative"
        fix = "it lies between 0 and 1" if high < 2 else fix
        raise InputError(f"{subject} is {value:g}", span if term.operation == "parameter" else term.span or span, fix)
    return value


def law(written: LawTerm, values: Values, subject: str) -> Law:
    def read(term: Term) -> object:
        return values.parameter(term.data) if term.operation == "parameter" else values.defined(term, subject)

    return law_of(written, read)


def duration(written: LawTerm | None, values: Values) -> Law:
    if written is None:
        return Fixed(0.0)
    found = law(written, values, "the duration")
    if found.mean == math.inf:
        raise InputError("the duration is infinite", written.span, "it must be finite")
    return found
