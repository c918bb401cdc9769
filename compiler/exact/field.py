"""Rational functions over python-flint's polynomials.

Their variables are atoms: the model's symbols, and whatever is not rational in them, such as exp(-lam*c).
Atoms are treated as independent. That may miss a cancellation, but never makes a false one.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import flint
import sympy

MOST_TERMS = 200_000
MOST_DIGITS = 4000  # Python neither prints nor reads integers that are much longer
_MOST_BITS = MOST_DIGITS * math.log2(10)
_MOST_SORTED = 600  # terms
_MOST_PRODUCTS = 200_000_000  # of terms, in one multiplication: flint cannot be interrupted


class TooLargeError(Exception):
    """The formula is past the limit on its size or on its time."""


class Field:
    def __init__(self, seconds: float) -> None:
        self.atoms: list[Any] = []
        self.context: Any = flint.fmpz_mpoly_ctx.get((), "lex")
        self._seconds = seconds
        self._deadline = time.monotonic() + seconds
        self._numbers: dict[Any, int] = {}

    def check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise TooLargeError(f"it takes longer than {self._seconds:g} s")

    def lift_deadline(self) -> None:
        self._deadline = math.inf

    def number(self, value: int | float | Fraction) -> Ratio:
        exact = Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value)
        return Ratio(self, self.context.constant(exact.numerator), self.context.constant(exact.denominator))

    def whole(self, polynomial: Any) -> Ratio:
        return Ratio(self, polynomial, polynomial.context().constant(1))

    def atom(self, expression: Any) -> Ratio:
        if expression not in self._numbers:
            self._numbers[expression] = len(self.atoms)
            self.context = self.context.append_gens(f"x{len(self.atoms)}")
            self.atoms.append(expression)
        return Ratio(self, self.context.gen(self._numbers[expression]), self.context.constant(1))

    def of(self, expression: Any) -> Ratio:
        """A sympy expression, rational as far as it goes."""
        if expression.is_Rational:
            return self.number(Fraction(int(expression.p), int(expression.q)))
        if expression.is_Add:
            return sum(map(self.of, expression.args), self.number(0))
        if expression.is_Mul:
            return math.prod(map(self.of, expression.args), start=self.number(1))
        if expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= 1000:
            return self.of(expression.base) ** int(expression.exp)
        if expression.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise ZeroDivisionError
        return self.atom(expression)

    def apply(self, function: Callable[..., Any], *arguments: Ratio) -> Ratio:
        return self.of(function(*(argument.expanded() for argument in arguments)))

    def polynomial(self, terms: Iterable[tuple[tuple[int, ...], Any]]) -> Any:
        """The sympy form of a flint polynomial's terms."""
        powers: dict[tuple[int, int], Any] = {}
        monomials, listed = [], list(terms)
        # Like terms are already joined, and sympy's sorting would be most of the time on a long polynomial.
        is_short = len(listed) <= _MOST_SORTED
        for exponents, coefficient in listed:
            self.check_time()
            if coefficient.bit_length() > _MOST_BITS:
                raise TooLargeError(f"its numbers have more than {MOST_DIGITS:,} digits")
            factors = [] if coefficient == 1 else [sympy.Integer(int(coefficient))]
            for key in enumerate(map(int, exponents)):
                if key[1]:
                    factors.append(powers.get(key) or powers.setdefault(key, self.atoms[key[0]] ** key[1]))
            monomials.append(sympy.Mul(*factors, evaluate=is_short))
        return sympy.Add(*monomials, evaluate=is_short)


def _product(first: Any, second: Any) -> Any:
    if len(first) * len(second) > _MOST_PRODUCTS:
        raise TooLargeError(f"it would have more than {MOST_TERMS:,} terms")
    return first * second


class Ratio:
    """In lowest terms, with a positive leading coefficient below. It mixes with plain numbers."""

    __slots__ = ("_bottom", "_top", "field")

    def __init__(self, field: Field, top: Any, bottom: Any) -> None:
        self.field, self._top, self._bottom = field, top, bottom
        if len(top) + len(bottom) > MOST_TERMS:
            raise TooLargeError(f"it has more than {MOST_TERMS:,} terms")

    @property
    def parts(self) -> tuple[Any, Any]:
        """The numerator and the denominator, over all the atoms that the field has by now."""
        context = self.field.context
        if self._top.context() is not context:
            self._top, self._bottom = self._top.project_to_context(context), self._bottom.project_to_context(context)
        return self._top, self._bottom

    @property
    def terms(self) -> int:
        return len(self._top) + len(self._bottom)

    def constant(self) -> Fraction | None:
        if not (self._top.is_constant() and self._bottom.is_constant()):
            return None
        return Fraction(int(self._top.leading_coefficient()), int(self._bottom.leading_coefficient()))

    def atoms(self) -> list[int]:
        top, bottom = self.parts
        return [
            number for number, pair in enumerate(zip(top.degrees(), bottom.degrees(), strict=True)) if max(pair) > 0
        ]

    def expanded(self) -> Any:
        top, bottom = (self.field.polynomial(part.terms()) for part in self.parts)
        return top / bottom

    def _with(self, other: Any) -> tuple[Any, Any, Any, Any]:
        self.field.check_time()
        other = other if isinstance(other, Ratio) else self.field.number(other)
        return (*self.parts, *other.parts)

    def __add__(self, other: Any) -> Ratio:
        a, b, c, d = self._with(other)
        shared = b if b == d else b.gcd(d)
        b = b / shared
        top = _product(a, d / shared) + _product(c, b)
        if top.is_zero():
            return self.field.number(0)
        common = top.gcd(shared)
        return Ratio(self.field, top / common, _product(b, d / common))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, float) and math.isinf(other):
            return other if self else self
        a, b, c, d = self._with(other)
        first, second = a.gcd(d), c.gcd(b)
        return Ratio(self.field, _product(a / first, c / second), _product(b / second, d / first))

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, float) and math.isinf(other):
            return self.field.number(0)
        return self * (other if isinstance(other, Ratio) else self.field.number(other)) ** -1

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1 * other

    def __pow__(self, exponent: int) -> Ratio:
        top, bottom = self.parts
        if exponent < 0:
            if not self:
                raise ZeroDivisionError
            top, bottom = (bottom, top) if top.leading_coefficient() > 0 else (-bottom, -top)
        longest, count = max(len(top), len(bottom)), abs(exponent)
        if count > 2 and math.comb(longest + count - 1, count) > _MOST_PRODUCTS:
            raise TooLargeError(f"it would have more than {MOST_TERMS:,} terms")
        return Ratio(self.field, top**count, bottom**count)

    def __neg__(self) -> Ratio:
        return Ratio(self.field, -self._top, self._bottom)

    def __sub__(self, other: Any) -> Ratio:
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> Ratio:
        return (-self).__add__(other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __bool__(self) -> bool:
        return not self._top.is_zero()

    def __eq__(self, other: object) -> bool:
        return self.parts == other.parts if isinstance(other, Ratio) else self.constant() == other

    def __hash__(self) -> int:
        value = self.constant()
        return hash((str(self._top), str(self._bottom)) if value is None else value)

    def __repr__(self) -> str:
        return str(self.expanded())
