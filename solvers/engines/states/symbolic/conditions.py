"""The conditions under which a formula holds."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import sympy

from smod.compiler.exact.field import Ratio
from smod.solvers.engines.states.symbolic.calculus import substituted
from smod.solvers.formulas import Point


class _Sides(NamedTuple):
    """The terms of either sign in a polynomial, by their sizes at the point."""

    larger: Any
    smaller: Any


def conditions(positive: Iterable[Ratio], distinct: Iterable[Ratio], zero: Iterable[Ratio], point: Point) -> list[Any]:
    """Relations between the symbols, beyond their being positive."""
    relations: dict[Any, None] = {}
    for ratio in zero:
        if isinstance(ratio, Ratio) and ratio.constant() is None:
            relations[_relation(sympy.Eq, *sorted(_sides(ratio, ratio.parts[0], point), key=str))] = None
    ordered = dict(factor for ratio in positive for factor in _indefinite_factors(ratio, point))
    for sides, factor in list(ordered.items()):
        if _follows(factor, (other for other in ordered if other != sides)):
            del ordered[sides]
    relations |= {_relation(sympy.Lt, sides.smaller, sides.larger): None for sides in ordered}
    for sides, factor in dict(factor for ratio in distinct for factor in _indefinite_factors(ratio, point)).items():
        if sides not in ordered and not _follows(factor, ordered):
            relations[_relation(sympy.Ne, *sorted(sides, key=str))] = None
    return list(relations)


def _relation(kind: Any, left: Any, right: Any) -> Any:
    """With a bare number on the right."""
    relation = kind(left, right, evaluate=False)
    return relation.reversed if left.is_number else relation


def _follows(factor: Ratio, known: Iterable[_Sides]) -> bool:
    """Whether bounds such as p < 1 fix the factor's sign: p is then 1 / (1 + x) for some positive x."""
    present = {factor.field.atoms[number] for number in factor.atoms()}
    changes: dict[Any, Any] = {}
    used: set[Any] = set()
    for larger, smaller in known:
        weight, symbol = smaller.as_coeff_Mul()
        is_bound = symbol.is_Symbol and symbol in present and symbol not in larger.free_symbols
        if is_bound and symbol not in used and larger.free_symbols.isdisjoint(changes):
            changes[symbol] = larger / (weight * (1 + symbol))
            used |= {symbol, *larger.free_symbols}
    return bool(changes) and not any(map(_has_both_signs, substituted(factor, changes).parts))


def _indefinite_factors(ratio: Ratio, point: Point) -> Iterator[tuple[_Sides, Ratio]]:
    for part in filter(_has_both_signs, ratio.parts):
        for factor, _ in part.factor()[1]:
            sides = _sides(ratio, factor, point)
            if _has_both_signs(factor) and any(side.free_symbols for side in sides):
                yield sides, ratio.field.whole(factor)


def _has_both_signs(polynomial: Any) -> bool:
    return len({coefficient > 0 for coefficient in polynomial.coeffs()}) > 1


def _sides(ratio: Ratio, polynomial: Any, point: Point) -> _Sides:
    terms = list(polynomial.terms())
    left = ratio.field.polynomial((exponents, value) for exponents, value in terms if value > 0)
    right = ratio.field.polynomial((exponents, -value) for exponents, value in terms if value < 0)
    return _Sides(left, right) if point.precise(left) >= point.precise(right) else _Sides(right, left)
