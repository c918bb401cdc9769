"""Minima and roots of a function of one number, by Brent's methods.

Source: Brent, Algorithms for Minimization without Derivatives (1973). scipy.optimize is slow to import, so it waits.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from smod.solvers.numerics.accuracy import EPSILON
from smod.solvers.numerics.arrays import Floats
from smod.statelang.errors import NoAnswerError

Function = Callable[[float], float]

_NEAR = 1e-9  # the default tolerance of a place: a smooth minimum is flat to rounding over more than this
_MOST_STEPS = 5000  # of a search for a root; bisection crosses the whole range of floats in 2,100


class Minimum(NamedTuple):
    value: float
    place: float


class Valley(NamedTuple):
    """A point of a scan that is no higher than its neighbours."""

    bottom: Minimum
    low: float
    high: float
    rim: float  # the value at the higher of its finite neighbours


def minimise(
    function: Function, grid: Sequence[float] | Floats, *, tolerance: float = _NEAR, most: int = 3, ends: float = 0.0
) -> Minimum:
    """Scans an ascending grid, then descends into its `most` deepest valleys. An undefined value is inf or NaN.

    `tolerance` is of the place, as a share of the valley's width. An end of the grid wins if its value is
    within `ends` of the least.
    """
    places = [float(place) for place in grid]
    heights = [height if (height := float(function(place))) == height else math.inf for place in places]
    scanned = list(map(Minimum, heights, places))
    deepest = valleys(places, heights)[:most]
    best = min(scanned + [descend(function, valley, tolerance * (valley.high - valley.low)) for valley in deepest])
    end = min(scanned[0], scanned[-1])
    return end if end.value <= best.value + ends else best


def valleys(
    places: Sequence[float], heights: Sequence[float], *, noise: Sequence[float] = (), finite_only: bool = False
) -> list[Valley]:
    """The valleys of a scan, the deepest first. One whose depth is within the relative `noise` of its bottom is none.

    A valley reaches to both neighbours, but with `finite_only` not to one whose height is infinite.
    """
    dips = []
    for number, (place, height) in enumerate(zip(places, heights, strict=True)):
        around = range(max(number - 1, 0), min(number + 2, len(places)))
        if math.isfinite(height) and all(heights[near] >= height for near in around):
            finite = [near for near in around if heights[near] < math.inf]
            rim, reach = max(heights[near] for near in finite), finite if finite_only else around
            if rim - height > (noise[number] * abs(height) if noise else 0):
                dips.append(Valley(Minimum(height, place), places[reach[0]], places[reach[-1]], rim))
    return sorted(dips)


def descend(function: Function, valley: Valley, tolerance: float) -> Minimum:
    """Golden sections and parabolas, to an absolute `tolerance` of the place. Values are capped at the rim."""
    from scipy.optimize import minimize_scalar

    def capped(offset: float) -> float:
        return min(valley.rim, function(valley.low + offset))  # in this order, NaN loses

    # Measured from the valley's end, since the method's own tolerance grows with its argument.
    least = minimize_scalar(capped, bounds=(0, valley.high - valley.low), options={"xatol": tolerance})
    return Minimum(float(least.fun), valley.low + float(least.x))


def root(
    function: Function, low: float, high: float, *, absolute: float, relative: float = 0.0, steps: int | None = None
) -> float:
    """Where the function changes sign between two places at which its signs differ, to absolute + relative * |root|.

    A caller that gives `steps` takes the best place after so many, converged or not.
    """
    from scipy.optimize import brentq

    relative = max(relative, 5 * EPSILON)  # the least that scipy takes
    place, outcome = brentq(
        function, low, high, xtol=absolute, rtol=relative, maxiter=steps or _MOST_STEPS, full_output=True, disp=False
    )
    if not (outcome.converged or steps):
        raise NoAnswerError(f"the search for a root between {low:g} and {high:g} does not converge")
    return float(place)
