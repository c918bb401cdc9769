"""The break points of terms in the wear or the age. Every mesh, quadrature and simulation of wear starts from them."""

import math
from collections.abc import Sequence

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.switches import settings_of, switches, threshold
from smod.compiler.expressions.terms import Term
from smod.compiler.wear.encoding import Line
from smod.solvers.numerics.breakpoints import changes, distinct

EVERY_SIZE = np.geomspace(1e-40, 1e40, 1281)  # covers any unit of time or wear, with 16 points to a decade
_EVEN_SAMPLES = np.linspace(0, 1, 1025)
_MOST = 20_000  # more panels or steps than this would take minutes


def breakpoints(
    roots: Sequence[Term], line: Line, start: float = 0, end: float = math.inf, *, focus: float = 0, most: int = _MOST
) -> Floats:
    """The positive places from `start` to `end` at which a root jumps or has a corner, in any state of the line.

    A comparison of the bare variable gives its threshold exactly. Other switches are sought between samples, which are
    closest up to `focus`. One that repeats for ever needs an `end`. Raises TooManyBreakpointsError beyond `most`.
    """
    thresholds = {switch: threshold(switch, line.variable) for switch in switches(roots, [line.variable])}
    places = [np.ravel(line.evaluator(np.zeros(1)).read(level)) for level in thresholds.values() if level]
    if sought := [switch for switch, level in thresholds.items() if not level]:

        def settings(samples: Floats) -> Floats:
            return settings_of(sought, line.evaluator(samples)).reshape(len(sought), len(samples), -1).swapaxes(1, 2)

        even = [start + (last - start) * _EVEN_SAMPLES for last in (focus, end) if start < last < math.inf]
        places.append(changes(settings, _within(np.unique(np.concatenate([EVERY_SIZE, *even])), start, end), most))
    return distinct(_within(np.concatenate([[], *places]), start, end))


def _within(places: Floats, start: float, end: float) -> Floats:
    return places[(places > 0) & (places >= start) & (places <= end)]
