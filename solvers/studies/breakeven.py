"""Where a gain that depends on one parameter falls to a margin."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from smod.solvers.numerics.line_search import root
from smod.statelang.errors import SmodError

PRECISION = 1e-4  # relative, of the value found
_SMALL_GAIN = 1e-3  # the usual margin: larger gains are compared by their ratios
_NEAR_ZERO = 1e-9  # of the range: a value of 0 has no relative error
_STEPS = 9  # outwards on each side; the last is 1e13 times the start


class Crossing(NamedTuple):
    value: float  # for a whole number, the last at which the gain is still above the margin
    gains_below: bool


class NoCrossingError(Exception):
    def __init__(self, low: float, high: float, gains: bool) -> None:
        super().__init__(low, high, gains)
        self.low, self.high, self.gains = low, high, gains


def crossing(
    excess: Callable[[float], float], start: float, bounds: tuple[float, float] | None, whole: bool
) -> Crossing:
    """The sign change of `excess` nearest to `start`, or the one within `bounds`."""
    excess = functools.cache(excess)
    low, high = bounds or _bracket(excess, start, whole)
    gains_below = excess(low) > 0
    if gains_below == (excess(high) > 0):
        raise NoCrossingError(low, high, gains_below)
    if not whole:
        # A gain often fades to nothing instead of changing sign. Its logarithm then gives the secants a slope.
        value = root(
            lambda x: math.asinh(excess(x) / _SMALL_GAIN),
            low,
            high,
            absolute=_NEAR_ZERO * (high - low),
            relative=PRECISION / 2,
        )
        return Crossing(value, gains_below)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if (excess(middle) > 0) == gains_below else (low, middle)
    return Crossing(low if gains_below else high, gains_below)


def _outwards(excess: Callable[[float], float], start: float, up: bool, whole: bool) -> Iterator[float]:
    """Values ever further from the start, while the model has an answer. A value keeps its sign."""
    value, factor = start, 2.0
    for _ in range(_STEPS):
        further = value * factor if up == (value > 0) else value / factor
        further = further if value else 1 if up else -1
        further = (max(round(further), value + 1) if up else min(round(further), value - 1)) if whole else further
        for attempt in range(4):
            try:
                excess(further)
                break
            except SmodError:  # past the edge of the model's range: close in on that edge
                further = (value + further) // 2 if whole else (value + further) / 2
                if attempt == 3 or further == value:
                    return
        yield (value := further)
        factor *= 2


def _bracket(excess: Callable[[float], float], start: float, whole: bool) -> tuple[float, float]:
    sign = 1 if excess(start) > 0 else -1
    ends = {True: start, False: start}
    sides = {up: _outwards(excess, start, up, whole) for up in ends}
    while sides:
        # Follow the side that has come nearer to the margin, since each value costs an optimisation.
        up = min(sides, key=lambda side: (sign * excess(ends[side]), ends[side] != start))
        if (value := next(sides[up], None)) is None:
            del sides[up]
        elif (excess(value) > 0) != (sign > 0):
            return min(value, ends[up]), max(value, ends[up])
        else:
            ends[up] = value
    return ends[False], ends[True]
