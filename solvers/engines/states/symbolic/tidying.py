"""From a rational function to a sympy expression that reads as a person would write it."""

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

import sympy

from smod.compiler.exact.field import Field, Ratio
from smod.solvers.engines.states.symbolic.calculus import coefficients
from smod.solvers.formulas import Point, Steps

_MOST_FACTORED = 600  # terms; factoring more is slow
_SHORT = 12  # symbols and numbers in an expression that needs no name


def tidy(ratio: Ratio, point: Point) -> Any:
    """Factored, with each factor positive at the point and its exponentials collected."""
    if ratio.terms > _MOST_FACTORED:
        return ratio.expanded()
    top, bottom = (_factored(ratio.field, part, point, collect=True) for part in ratio.parts)
    return sympy.Mul(top[0] / bottom[0], *top[1:], *(1 / factor for factor in bottom[1:]))


def _factored(field: Field, polynomial: Any, point: Point, *, collect: bool) -> list[Any]:
    """A number, then the other factors."""
    content, factors = polynomial.factor()
    number, powers, exponent = field.polynomial([((), content)]), [], sympy.Integer(0)
    for factor, power in factors:
        expression = _collected(field, factor, point) if collect else field.polynomial(factor.terms())
        if _is_negative_sum(expression, point):
            number, expression = number * (-1) ** int(power), -expression
        if isinstance(expression, sympy.exp):
            exponent += int(power) * expression.exp
        else:
            powers.append(expression ** int(power))
    return [number, *powers, _exponential(exponent, point)]


def _exponential(exponent: Any, point: Point) -> Any:
    """As exp(-t*(2 - p)), not exp(t*(p - 2))."""
    factors = sympy.Mul.make_args(sympy.factor(exponent) if exponent.is_Add else exponent)
    negative = [_is_negative_sum(factor, point) for factor in factors]
    turned = (-factor if turn else factor for factor, turn in zip(factors, negative, strict=True))
    return sympy.exp(sympy.Mul((-1) ** sum(negative), *turned))


def _is_negative_sum(expression: Any, point: Point) -> bool:
    return bool(expression.is_Add and expression.free_symbols <= point.values.keys() and point.precise(expression) < 0)


def _collected(field: Field, polynomial: Any, point: Point) -> Any:
    degrees = zip(field.atoms, polynomial.degrees(), strict=False)
    special = [number for number, (atom, degree) in enumerate(degrees) if degree > 0 and not atom.is_Symbol]
    if not special:
        return field.polynomial(polynomial.terms())
    merged: defaultdict[Any, Any] = defaultdict(lambda: polynomial.context().constant(0))
    for powers, part in coefficients(polynomial, special).items():
        atoms = [(field.atoms[number], power) for number, power in zip(special, powers, strict=True)]
        exponent = sympy.Add(*(atom.exp * power for atom, power in atoms if isinstance(atom, sympy.exp)))
        others = (atom**power for atom, power in atoms if not isinstance(atom, sympy.exp))
        merged[sympy.Mul(_exponential(exponent, point), *others)] += part
    return sympy.Add(*(sympy.Mul(*_factored(field, part, point, collect=False), key) for key, part in merged.items()))


def in_steps(work: Callable[[Callable[[Any], Any]], Any], taken: Collection[Any], letter: str = "x") -> Steps:
    """Runs an elimination that names what it makes, and returns the names worth keeping and the result.

    That is far shorter than the expanded formula, and subtracts nothing that its inputs do not.
    """
    steps: dict[Any, Any] = {}
    names: dict[Any, Any] = {}

    def keep(value: Any) -> Any:
        if not getattr(value, "args", None):
            return value
        if value not in names:
            names[value] = sympy.Dummy()
            steps[names[value]] = value
        return names[value]

    result = sympy.sympify(work(keep))
    uses: defaultdict[Any, int] = defaultdict(int)
    for name, value in [(None, result), *reversed(steps.items())]:
        if name is None or uses[name]:
            for node in sympy.preorder_traversal(value):
                uses[node] += node in steps
    while any(str(symbol).startswith(f"{letter}_") for symbol in taken):
        letter += letter[0]
    fresh, kept = sympy.numbered_symbols(f"{letter}_", start=1), []
    written: dict[Any, Any] = {}
    for name, value in steps.items():
        if uses[name]:
            written[name] = value.xreplace(written)
            leaves = sum(not node.args for node in sympy.preorder_traversal(written[name]))
            if leaves > (_SHORT if uses[name] == 1 else 2):
                kept.append((next(fresh), written[name]))
                written[name] = kept[-1][0]
    return kept, result.xreplace(written)
