"""Arithmetic on single values: exact while it can be, with nan for what is undefined."""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from smod.statelang import limits

Scalar = bool | int | Fraction | float

_EXACT_BITS = 4096  # longer fractions are rounded, or a chain of powers would never end
_LARGEST_CHOICE = 1024  # binomial(n, k) is at least 2^min(k, n - k), and no float is beyond 2^1024


def apply(name: str, arguments: Sequence[Scalar]) -> Scalar:
    """Raises OverflowError if finite arguments give a value beyond 1e308."""
    if any(argument != argument for argument in arguments):
        return math.nan
    try:
        value: Any = _OPERATIONS[name](*arguments)
    except (ZeroDivisionError, ValueError):
        return math.nan
    if abs(value) > limits.LARGEST_NUMBER and all(map(math.isfinite, arguments)):
        raise OverflowError
    return tidy(value)


def tidy(value: Scalar) -> Scalar:
    if isinstance(value, Fraction):
        if value.denominator == 1:
            return value.numerator
        if value.denominator.bit_length() > _EXACT_BITS:
            return float(value)
    return value


def whole(value: Scalar) -> int | None:
    return int(value) if math.isfinite(value) and value == int(value) else None


def show(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"{float(value):.12g}"


def _divide(top: Scalar, bottom: Scalar) -> Scalar:
    return top / bottom if isinstance(top, float) or isinstance(bottom, float) else Fraction(top, bottom)


def _power(base: Scalar, exponent: Scalar) -> Scalar:
    if isinstance(exponent, int) and not isinstance(base, float):
        exact = Fraction(base)
        if max(exact.numerator.bit_length(), exact.denominator.bit_length()) * abs(exponent) <= _EXACT_BITS:
            return exact**exponent
    return math.pow(base, exponent)


def _binomial(n: Scalar, k: Scalar) -> Scalar:
    total, chosen = whole(n), whole(k)
    if total is None or chosen is None or total < 0:
        return math.nan
    if not 0 <= chosen <= total:
        return 0
    if min(chosen, total - chosen) > _LARGEST_CHOICE:
        raise OverflowError
    return math.comb(total, chosen)


def _product(*factors: Scalar) -> Scalar:
    result: Scalar = 1
    for factor in factors:
        result = tidy(result * factor)
        if not isinstance(result, float) and max(result, -result) > limits.LARGEST_NUMBER:
            raise OverflowError
    return result


def _sum(*addends: Scalar) -> Scalar:
    result: Scalar = 0
    for addend in addends:
        result = tidy(result + addend)
    return result


def _square_root(value: Scalar) -> Scalar:
    if not isinstance(value, float):
        root = Fraction(math.isqrt(value.numerator), math.isqrt(value.denominator))
        if root * root == value:
            return root
    return math.sqrt(value)


_OPERATIONS: dict[str, Callable[..., Scalar]] = {
    "+": _sum,
    "*": _product,
    "/": _divide,
    "%": operator.mod,
    "^": _power,
    "negate": operator.neg,
    "not": operator.not_,
    "indicator": int,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "exp": math.exp,
    "log": math.log,
    "sqrt": _square_root,
    "abs": abs,
    "floor": lambda value: math.floor(value) if math.isfinite(value) else value,
    "ceil": lambda value: math.ceil(value) if math.isfinite(value) else value,
    "min": min,
    "max": max,
    "binomial": _binomial,
}
