"""A part's chance to last the mission, from the wear that it gains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.values import Values
from smod.compiler.expressions.wear_terms import WearTerm
from smod.compiler.mission import Part
from smod.compiler.wear.encoding import Line
from smod.compiler.wear.rates import Rates, infinite_from_the_start
from smod.compiler.wear.registry import family_named
from smod.solvers.breakpoints import breakpoints
from smod.solvers.numerics.accuracy import EPSILON, ROUNDING
from smod.solvers.numerics.breakpoints import TooManyBreakpointsError
from smod.solvers.numerics.quadrature import DivergentError, edges_within, integral
from smod.statelang.errors import NoAnswerError

_SAME_SCALE = 1e-9  # relative; a quotient of two rates that cancel in part is no steadier


class Gain(NamedTuple):
    """The wear that one mission adds."""

    moments: Floats  # its mean and its variance
    error: float  # relative
    has_one_scale: bool


@np.errstate(all="ignore")
def gains(part: Part, length: float, values: Values) -> dict[float, Gain]:
    """For each age at which the part may set out. It refuses rates that make no sense at the ages of the mission."""
    return {age: _gain(part.wear, age, length, values) for age in {action.age for action in part.actions}}


def _gain(wear: WearTerm, start: float, length: float, values: Values) -> Gain:
    line, terms, end, scales = Line.of_ages(values), list(wear.arguments.values()), start + length, []

    def rates(ages: Floats) -> Floats:
        process = Rates.along(wear, line, ages).checked()
        scales.append(process.scale[process.mean > 0])
        return np.array([process.mean, process.variance])

    if end == start:
        return Gain(np.zeros(2), 0.0, True)
    if not any(term.reads_state for term in terms):
        return Gain(length * rates(np.zeros(1))[:, 0], ROUNDING, True)
    try:
        edges = edges_within(end, breakpoints(terms, line, start, end), np.array([start]), ratio=4)
        moments, error = integral(rates, edges[edges >= start], tolerance=ROUNDING, power_at_zero=True)
    except TooManyBreakpointsError:
        cause = "the wear changes its pace too often in one mission"
        raise NoAnswerError(cause, wear.span, "give its average rate") from None
    except DivergentError:
        raise infinite_from_the_start(wear) from None
    seen = np.concatenate(scales)
    return Gain(moments, max(error, ROUNDING), not seen.size or np.ptp(seen) <= _SAME_SCALE * seen.max())


@np.errstate(all="ignore")
def reliabilities(part: Part, length: float, values: Values) -> tuple[Floats, float]:
    """After each action, P(the wear gained < the margin), and the largest relative error."""
    by_age, family = gains(part, length, values), family_named(part.wear.family)
    if not all(gain.has_one_scale for gain in by_age.values()):
        fix = "let the shape alone read 'age', keep the variance in proportion to the mean, or use 'smod simulate'"
        raise NoAnswerError("the scale of the wear changes during the mission", part.wear.span, fix)
    moments = np.array([by_age[action.age].moments for action in part.actions]).T
    margins, error = np.array([action.margin for action in part.actions]), max(gain.error for gain in by_age.values())
    chances, shifted = (family(*(moments * factor)).below(margins) for factor in (1, 1 + error))
    is_random = (chances > 0) & (moments[1] > 0)
    return chances, float((np.abs(shifted / chances - 1) + 5 * EPSILON).max(initial=0, where=is_random))
