"""Each formula is compared at a point with a value found another way, before anyone sees it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from smod.solvers.formulas import Point, Steps
from smod.statelang.errors import NoAnswerError

_AGREEMENT = 1e-8


def _compare(found: float, wanted: float, witness: str, noise: float = 0) -> None:
    if not math.isclose(found, wanted, rel_tol=_AGREEMENT, abs_tol=noise + 1e-250):
        cause = f"the formula gives {found:.10g} at a random point, where {witness} gives {wanted:.10g}"
        raise NoAnswerError(f"{cause}, so it is not shown", fix="fix more parameters with --set")


def check_measure(expression: Any, wanted: float, point: Point, entries: Iterable[Any]) -> None:
    found, noise = point.value(expression), 0.0
    if math.isfinite(wanted) and not math.isclose(found, wanted):
        # Named entries come as floats, and the formula may magnify their rounding.
        moved = (point.moved({entry: point.values[entry] * (1 + 1e-13)}) for entry in entries)
        noise = min(sum(abs(other.value(expression) - found) for other in moved), 1e-3 * abs(wanted))
    _compare(found, wanted, "the numerical solver", noise)


def check_derivative(expression: Any, before: Any, symbol: Any, point: Point) -> None:
    centre = Fraction(point.values[symbol])
    step = (centre or Fraction(1)) / 10**40
    low, high = (point.moved({symbol: centre + shift}).precise(before) for shift in (-step, step))
    slope = float(high - low) / float(2 * step) if abs(high - low) > 1e-120 * abs(high) else 0.0
    _compare(point.value(expression), slope, "a difference quotient")


def check_leading_term(expression: Any, before: Any, small: Sequence[Any], point: Point) -> None:
    near = Point({**point.values, **{symbol: Fraction(point.values[symbol]) / 10**30 for symbol in small}}, 2000)
    exact = near.precise(before)
    _compare(float(near.precise(expression) / exact) if exact else 1, 1, "its ratio to the leading term")


def check_steps(steps: Steps, expression: Any, point: Point) -> None:
    parts, result = steps
    extended = point.moved({})
    for name, value in parts:
        extended.values[name] = extended.precise(value)
    _compare(extended.value(result), point.value(expression), "its expanded form")
