"""Inverts the functions of a law, where there is no closed form. Laws lie below the solvers' own root finder."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Function = Callable[[_Floats], _Floats]
_NEWTON_STEPS = 30  # then bisection alone, which ends within 64 more
_NEWTON_TOLERANCE = 1e-9  # of the relative miss before the last step, which squares it
_LOG_STEP, _LOG_REACH = 0.02, 15  # of a table's targets: its cubics are then within that tolerance
_ZOOMS = 13  # each narrows the bracket of a peak 16 times, down to the spacing of floats
SAME_HAZARD = 1e-13  # rates within this share of each other differ by rounding alone


def first_time(is_reached: Callable[[_Floats], Any], least: _Floats, most: _Floats) -> _Floats:
    """Positive floats sort as their bits do, so bisecting the bits finds an atom or a tiny time exactly."""
    low, high = (np.asarray(np.abs(end)).view(np.int64) for end in (least, most))
    while (low < high).any():
        middle = np.asarray(low + (high - low) // 2)
        with np.errstate(over="ignore"):
            enough = is_reached(middle.view(float))
        low, high = np.where(enough, low, np.minimum(middle + 1, high)), np.where(enough, middle, high)
    return high.view(float)


def invert(
    function: _Function, slope: _Function, targets: _Floats, guesses: _Floats, support: tuple[float, float]
) -> _Floats:
    """Where a rising, positive function meets each target: Newton's method in both logarithms, kept in a bracket."""
    roots = np.where(targets > 0, support[1], support[0]).astype(float).ravel()
    places = np.flatnonzero((targets > 0) & (targets < math.inf))
    goals, times = np.ravel(targets)[places], np.ravel(guesses)[places]
    low, high = (np.full(len(places), end, float) for end in support)
    for step in itertools.count():
        if not len(places):
            break
        middle = (low.view(np.int64) + (high.view(np.int64) - low.view(np.int64)) // 2).view(float)
        times = np.where((low < times) & (times < high) & (step < _NEWTON_STEPS), times, middle)
        values = function(times)
        low, high = np.where(values < goals, times, low), np.where(values < goals, high, times)
        misses = np.log(goals / values)
        times = times + times * np.expm1(misses * values / (times * slope(times)))
        is_met = (np.abs(misses) < _NEWTON_TOLERANCE) & (low <= times) & (times <= high)
        roots[places] = np.where(is_met, times, high)
        going = ~is_met & (np.nextafter(low, math.inf) < high)
        places, goals, times, low, high = (column[going] for column in (places, goals, times, low, high))
    return roots.reshape(np.shape(targets))


def tabulate(inverse: _Function, slope: _Function) -> _Floats:
    """The coefficients of Hermite's cubics for the logarithm of an inverse, in that of its target."""
    targets = np.exp(np.arange(-_LOG_REACH, _LOG_REACH, _LOG_STEP))
    roots = inverse(targets)
    logs, slopes = np.log(roots), _LOG_STEP * targets / (roots * slope(roots))
    rises, first, last = np.diff(logs), slopes[:-1], slopes[1:]
    return np.array([logs[:-1], first, 3 * rises - 2 * first - last, first + last - 2 * rises])


def interpolate(table: _Floats, targets: _Floats) -> _Floats:
    """Guesses from which one step of Newton's method is enough. Past the table they are those of its ends."""
    places = np.fmin(np.fmax((np.log(targets) + _LOG_REACH) / _LOG_STEP, 0), table.shape[1] - 1)
    cells = places.astype(np.intp)
    (a, b, c, d), x = table.take(cells, axis=1), places - cells
    return np.asarray(np.exp(a + x * (b + x * (c + x * d))))


def with_peaks(hazard: _Function, ages: _Floats) -> tuple[_Floats, _Floats]:
    """The ascending ages and the top of every peak among them, with the hazard at each."""
    rates = np.nan_to_num(hazard(ages))
    before, own, after = rates[:-2], rates[1:-1], rates[2:]
    peaks = np.flatnonzero((own >= np.maximum(before, after)) & (own * (1 - SAME_HAZARD) > np.minimum(before, after)))
    if not len(peaks):
        return ages, rates
    rows, (low, top, high) = np.arange(len(peaks)), ages[peaks + np.arange(3)[:, None]]
    for _ in range(_ZOOMS):  # the top so far stays a node, since a peak may be far narrower than its bracket
        nodes = np.hstack([np.linspace(low, top, 16, endpoint=False, axis=1), np.linspace(top, high, 17, axis=1)])
        heights = np.nan_to_num(hazard(nodes.ravel())).reshape(nodes.shape)
        best = heights[:, 1:-1].argmax(axis=1) + 1
        low, top, high = nodes[rows, best + np.arange(-1, 2)[:, None]]
    ages, places = np.unique(np.append(ages, top), return_index=True)
    return ages, np.append(rates, heights[rows, best])[places]


def first_age_at_level(hazard: _Function, level: float, low: float, high: float) -> float:
    """Narrows a bracket, at whose end the level is reached."""
    while high - low > 2 * math.ulp(high):
        ages = np.linspace(low, high, 65)
        first = int(np.append(hazard(ages[1:-1]) >= level, True).argmax())
        low, high = ages[first : first + 2].tolist()
    return high
