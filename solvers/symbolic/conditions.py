"""The conditions under which a formula holds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import sympy

from smod.compiler.exact.field import Ratio
from smod.solvers.symbolic.evaluation import Point


def conditions(positive: Iterable[Ratio], distinct: Iterable[Ratio], zero: Iterable[Ratio], point: Point) -> list[Any]:
    """Relations between the symbols, beyond their being positive."""
    found: dict[Any, None] = {}
    for ratio in zero:
        if isinstance(ratio, Ratio) and ratio.constant() is None:
            found[sympy.Eq(*_sides(ratio, ratio.parts[0], point), evaluate=False)] = None
    signed = set()
    for relation, ratios in ((sympy.Gt, positive), (sympy.Ne, distinct)):
        for ratio in ratios:
            for sides in _doubtful_factors(ratio, point):
                if sides not in signed:
                    signed.add(sides)
                    found[relation(*sides, evaluate=False)] = None
    return list(found)


def _doubtful_factors(ratio: Ratio, point: Point) -> Iterator[tuple[Any, Any]]:
    for part in ratio.parts:
        if _has_both_signs(part):
            for factor, _ in part.factor()[1]:
                if _has_both_signs(factor) and any(
                    (sides := _sides(ratio, factor, point))[k].free_symbols for k in (0, 1)
                ):
                    yield sides


def _has_both_signs(polynomial: Any) -> bool:
    return len({coefficient > 0 for coefficient in polynomial.coeffs()}) > 1


def _sides(ratio: Ratio, polynomial: Any, point: Point) -> tuple[Any, Any]:
    """The terms of either sign, the side that is larger at the point first."""
    terms = list(polynomial.terms())
    left = ratio.field.polynomial((exponents, value) for exponents, value in terms if value > 0)
    right = ratio.field.polynomial((exponents, -value) for exponents, value in terms if value < 0)
    return (left, right) if point.precise(left) >= point.precise(right) else (right, left)
