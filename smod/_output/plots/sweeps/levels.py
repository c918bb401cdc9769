"""The heights at which contours are drawn."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from smod._output.plots.scales import spans_decades
from smod.compiler.expressions.arrays import Floats

_BANDS = 9
_ROUNDING = 1e-13


def contour_levels(values: Floats, *, maximize: bool) -> list[float]:
    """Round numbers from below the values to above them.

    They are even unless most values crowd at one end: then a steep edge would hide a flat optimum.
    """
    low, high = float(values.min()), float(values.max())
    if high - low <= _ROUNDING * abs(high):
        room = 0.01 * abs(low) or 1.0
        return [low - room, high + room]
    shares = np.linspace(0, 1, _BANDS + 1) ** (1 if spans_decades(values) else 1.3)  # closer near the best
    cuts = np.quantile(values, 1 - shares[::-1] if maximize else shares).tolist()
    cuts = [low, *(cut for before, cut in itertools.pairwise(cuts) if cut - before > _ROUNDING * abs(cut))]
    if len(cuts) < 4 or 0.3 < (np.median(values) - low) / (high - low) < 0.7:
        levels = [float(f"{x:.15g}") for x in MaxNLocator(_BANDS + 3, steps=[1, 2, 5, 10]).tick_values(low, high)]
    else:
        levels = _rounded(cuts)
    inner = [level for level in levels[1:-1] if low < level < high]
    return sorted({min(levels[0], low), *inner, max(levels[-1], high)})


def _rounded(cuts: list[float]) -> list[float]:
    gaps, levels = np.diff(cuts).tolist(), []
    for place, cut in enumerate(cuts):
        room = min(*gaps[max(place - 1, 0) : place + 1], abs(cut) / 3 or math.inf)
        power = max(math.floor(math.log10(room)), -300)
        rounding = math.floor if place == 0 else math.ceil if place == len(gaps) else round
        levels.append(float(f"{rounding(cut / 10.0**power)}e{power}"))
    return levels


def written(levels: Sequence[float]) -> list[str]:
    """With six digits, or as many more as tell them apart."""
    for digits in range(6, 17):
        names = [f"{level:.{digits}g}" for level in levels]
        if len(set(names)) == len(names):
            break
    return names
