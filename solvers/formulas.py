"""What is asked of a formula and what an engine gives, and how a formula is evaluated to check it."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import mpmath
import sympy

_DIGITS = 150

Steps = tuple[list[tuple[Any, Any]], Any]  # named sub-expressions, and the result in their terms


@functools.cache
def _context(digits: int) -> Any:
    context = mpmath.mp.clone()
    context.dps = digits
    return context


class FormulaRequest(NamedTuple):
    measure: str
    small: Sequence[str]  # the parameters in which the leading term is wanted, as written
    derivative: str | None
    steps: bool
    seconds: float


class Step(NamedTuple):
    """A matrix on the way to a formula, with the states of its rows and columns. A single value has none."""

    name: str
    meaning: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    value: Any


class Derived(NamedTuple):
    """A sympy expression, already checked against the numerical solver."""

    expression: Any
    symbols: Mapping[str, Any]  # by the parameter's key
    values: Mapping[str, float]  # the model's own, by the symbol's name
    definitions: Mapping[str, str]  # of the named quantities that have no closed form
    conditions: tuple[Any, ...]
    steps: tuple[Step, ...]
    notes: tuple[str, ...]
    variable: Any  # of the derivative, or None
    small: tuple[Any, ...]
    split: Callable[[], Steps]  # in named parts, if it is too long to read whole
    whole: tuple[Any, ...] = ()  # what must be a whole number for it to hold
    terms: int = 0  # if it is a rational function


class Point:
    """Evaluates sympy expressions, with digits to spare for their cancellations."""

    def __init__(self, values: Mapping[Any, Any], digits: int = _DIGITS) -> None:
        """`values` maps symbols to fractions or floats."""
        self.values = dict(values)
        self._context = _context(digits)
        self._known: dict[Any, Any] = {}

    def add(self, name: str, value: Any) -> Any:
        """A new symbol, under a name that is free."""
        while sympy.Symbol(name) in self.values:
            name += "_"
        self.values[sympy.Symbol(name)] = value
        return sympy.Symbol(name)

    def symbols_in(self, text: str) -> Iterator[Any]:
        return (symbol for word in re.findall(r"\w+\b(?! =|\()", text) if (symbol := sympy.Symbol(word)) in self.values)

    def moved(self, changes: Mapping[Any, Any]) -> Point:
        return Point({**self.values, **changes})

    def value(self, expression: Any) -> float:
        return float(self.precise(expression))

    def precise(self, expression: Any) -> Any:
        if expression not in self._known:
            self._known[expression] = self._evaluate(expression)
        return self._known[expression]

    def _evaluate(self, expression: Any) -> Any:
        context = self._context
        if expression.is_Symbol:
            return context.convert(self.values[expression])
        if expression.is_Rational:
            return context.mpf(expression.p) / expression.q
        if not expression.args:
            return context.mpf(expression.evalf(context.dps)._mpf_ if expression.is_finite else float(expression))
        parts = [self.precise(argument) for argument in expression.args]
        if expression.is_Add:
            return context.fsum(parts)
        if expression.is_Mul:
            return context.fprod(parts)
        if expression.is_Pow:
            return parts[0] ** parts[1]
        if isinstance(expression, sympy.exp):
            return context.exp(parts[0])
        return self.precise(
            expression.func(*(sympy.Rational(context.nstr(part, context.dps)) for part in parts)).evalf(context.dps)
        )
