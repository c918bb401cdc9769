"""Derivatives and leading terms of rational functions whose atoms depend on the symbols."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import sympy

from smod.compiler.exact.field import Ratio
from smod.solvers.formulas import Point, Steps

_HIGHEST_ORDER = 60  # of the first term of a series; beyond it there is taken to be none
_ZERO = 1e-100  # beside the sum of the terms' sizes, at 150 digits


def derivative(ratio: Ratio, symbol: Any) -> Ratio:
    field = ratio.field
    slopes = {number: field.of(_slope(field.atoms[number], symbol)) for number in ratio.atoms()}
    top, bottom = (field.whole(part) for part in ratio.parts)

    def of(polynomial: Ratio) -> Ratio:
        parts = (field.whole(polynomial.parts[0].derivative(number)) * slope for number, slope in slopes.items())
        return sum(parts, field.number(0))

    return cast(Ratio, (of(top) - ratio * of(bottom)) / bottom)


def _slope(expression: Any, symbol: Any) -> Any:
    """Raises ValueError if there is none, as for floor."""
    if symbol not in expression.free_symbols:
        return sympy.Integer(0)
    real = {name: sympy.Dummy(real=True) for name in expression.free_symbols}
    slope = sympy.diff(expression.xreplace(real), real[symbol]).xreplace({dummy: name for name, dummy in real.items()})
    if slope.has(sympy.Derivative, sympy.Subs):
        raise ValueError(expression)
    return slope


def chain_rule(steps: Steps, symbol: Any, keep: Callable[[Any], Any]) -> Any:
    """The derivative of a formula in named parts. `keep` names each part and each slope."""
    parts, result = steps
    written: dict[Any, Any] = {}
    slopes = {symbol: sympy.Integer(1)}

    def slope(value: Any) -> Any:
        inner = value.free_symbols & slopes.keys()
        return sympy.Add(*(_slope(value, name).xreplace(written) * slopes[name] for name in inner))

    for name, value in parts:
        slopes[name], written[name] = keep(slope(value)), keep(value.xreplace(written))
    return slope(result)


def coefficients(polynomial: Any, atoms: Sequence[int]) -> dict[tuple[int, ...], Any]:
    """By the powers of some of its atoms, the polynomials in the others that multiply them."""
    groups: defaultdict[tuple[int, ...], dict[tuple[int, ...], Any]] = defaultdict(dict)
    for exponents, coefficient in polynomial.terms():
        rest = tuple(0 if number in atoms else power for number, power in enumerate(exponents))
        groups[tuple(int(exponents[number]) for number in atoms)][rest] = coefficient
    return {powers: polynomial.context().from_dict(terms) for powers, terms in groups.items()}


def substituted(ratio: Ratio, changes: Mapping[Any, Any]) -> Ratio:
    """Raises ZeroDivisionError where an atom or the ratio has no value there."""
    field = ratio.field
    touched = [number for number in ratio.atoms() if not field.atoms[number].free_symbols.isdisjoint(changes)]
    images = [field.of(field.atoms[number].xreplace(changes)) for number in touched]

    def of(polynomial: Any) -> Ratio:
        groups = coefficients(polynomial, touched)
        parts = (math.prod(map(pow, images, powers), start=field.whole(part)) for powers, part in groups.items())
        return sum(parts, field.number(0))

    top, bottom = ratio.parts
    return cast(Ratio, of(top) / of(bottom))


def leading_term(ratio: Ratio, small: Sequence[Any], point: Point) -> Ratio:
    """The first term of the expansion as the small symbols shrink together."""
    if not ratio:
        return ratio
    field, scale = ratio.field, sympy.Dummy("scale")
    top, bottom = substituted(ratio, {symbol: scale * symbol for symbol in small}).parts
    above, below = (_first_coefficient(field.whole(part), scale, point) for part in (top, bottom))
    return cast(Ratio, above / below)


def _first_coefficient(ratio: Ratio, scale: Any, point: Point) -> Ratio:
    for order in range(_HIGHEST_ORDER):
        value = substituted(ratio, {scale: sympy.Integer(0)})
        # Atoms may be related in ways that the field does not know, so 0 is told by its value.
        terms = [point.precise(term) for term in sympy.Add.make_args(value.field.polynomial(value.parts[0].terms()))]
        if abs(sum(terms)) > _ZERO * sum(map(abs, terms)):
            return value
        ratio = derivative(ratio, scale) / (order + 1)
    raise ZeroDivisionError
