"""At a jump, rounding a decision may lose the optimum. Finds short decimals that keep it."""

from collections.abc import Sequence

from smod.solvers.search.axes import Axis
from smod.solvers.search.meetings import InStep, Meetings
from smod.solvers.search.trials import Choices, Score, Trial

_DIGITS = range(4, 18)  # 17 give back any float
_SHOWN = 5e-7  # an objective is printed with six digits


def shortened(score: Score, best: Trial, axes: Sequence[Axis], meetings: Meetings) -> tuple[Trial, int | None]:
    """As good a policy with a round base period, and the digits with which it must be printed. None off any tie."""
    in_step = InStep(meetings, best.choices, axes)
    if not in_step.ties:
        return best, None
    rounder = (score(in_step(_rounded(best.choices, in_step.free, digits))) for digits in _DIGITS[2:])
    best = next((trial for trial in rounder if trial.as_good_as(best)), best)
    shown = best._replace(tolerance=max(best.tolerance, _SHOWN))
    enough = (digits for digits in _DIGITS if score(_rounded(best.choices, axes, digits)).as_good_as(shown))
    return best, next(enough, _DIGITS[-1])


def _rounded(choices: Choices, axes: Sequence[Axis], digits: int) -> Choices:
    return {**choices, **{axis.key: axis.clipped(float(f"{choices[axis.key]:.{digits}g}")) for axis in axes}}
