"""The law of an uncertain parameter, and its mean, which is the parameter's value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from smod.compiler.expressions.scalars import Scalar, tidy
from smod.compiler.laws.law import Law
from smod.compiler.laws.registry import build
from smod.statelang.errors import InputError
from smod.statelang.source import Span


class LawForm(NamedTuple):
    """A law without its numbers, and the `data` of a `mean` term. Names are those of `LawTerm.arguments`."""

    family: str
    names: tuple[str, ...]
    parts: tuple[LawForm, ...]

    def law(self, values: Sequence[Scalar], span: Span | None) -> Law:
        pairs = list(zip(self.names, map(float, values), strict=True))
        inner, parts = (value for name, value in pairs if "." in name), []
        for part in self.parts:
            parts.append(part.law([next(inner) for _ in part.names], span))
        return build(self.family, {name: value for name, value in pairs if "." not in name}, parts, span)

    def mean(self, values: Sequence[Scalar], span: Span | None) -> Scalar:
        """To 15 digits, so that a mean of 0.3 or of 4 is exactly that."""
        if any(value != value for value in values):
            return math.nan
        if not math.isfinite(mean := self.law(values, span).mean):
            raise InputError("this law has no finite mean, so the parameter has no value", span, "check its arguments")
        return tidy(Fraction(f"{mean:.15g}"))
