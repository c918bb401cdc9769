"""Numbers as people read them."""

import math
from typing import Any

BELOW_ONE = 1 - 1e-14  # anything nearer to 1 is rounding
WRITTEN_OUT = 1e7  # a larger number reads better with an exponent


def readable(value: Any, digits: int = 6) -> str:
    """A value just below 1 gets the digits that its distance from 1 needs."""
    if isinstance(value, list | tuple):
        shown = list(value)
        while len(shown) > 1 and shown[-1] is None:
            shown.pop()
        return f"({', '.join(readable(item, digits) for item in shown)})"
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if 0.999 < value < BELOW_ONE and digits >= 6:
        digits = min(max(digits, 2 - math.floor(math.log10(1 - value))), 15)
    elif 10**digits <= abs(value) < WRITTEN_OUT:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def decision(value: Any) -> str:
    """An optimum is flat, so four digits of a decision give many more of the objective."""
    return readable(value, 4)


def digits_beside(size: float, half: float) -> int:
    """The digits of an estimate that leave two for its half-width."""
    if not (0 < size < math.inf and 0 < half < math.inf):
        return 2
    return min(max(math.floor(math.log10(size)) - math.floor(math.log10(half)) + 2, 2), 15)


def plus_or_minus(value: float, half: float) -> str:
    digits = digits_beside(abs(value), half)
    return f"{readable(float(f'{value:.{digits}g}'), max(digits, 6))} ± {readable(float(f'{half:.2g}'))}"
