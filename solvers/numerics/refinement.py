"""Repeats a computation on finer meshes, and states its error from how the values moved."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from smod.solvers.numerics.arrays import Floats
from smod.statelang.errors import NoAnswerError
from smod.statelang.source import Span

Mesh = TypeVar("Mesh")
Result = TypeVar("Result")

WORST_USEFUL = 0.01  # a larger relative error is not offered to the user as a tolerance to accept


class MeshLimitError(Exception):
    """The mesh is too fine for the memory, the time or the range of floating point."""


class Convergence(NamedTuple):
    """What a method declares of itself. Its gain is the factor by which one refinement divides its error.

    Halving the step of a method of order p gains 2 ** p. Raising the order as well has no greatest gain.
    """

    least_gain: float = 2.0
    most_gain: float = math.inf
    rounding: float = 0.0  # the relative error that no mesh removes

    @property
    def meshes_needed(self) -> int:
        return 2 if self.most_gain == math.inf else 3

    def errors(self, history: Sequence[ArrayLike] | Floats, scale: Floats | None = None) -> Floats:
        """The error of each of the last values, relative to `scale` or else to itself. It is never NaN.

        With d the last change and d' the one before, it is max(d, d / (least_gain - 1), d' / most_gain).
        The second term sums the changes still to come, as in Richardson's estimate. The first takes no credit for
        fast convergence, and the third keeps two meshes from agreeing by chance.
        """
        values = np.array(history[-self.meshes_needed :], float)
        with np.errstate(all="ignore"):
            changes = np.where(values[1:] == values[:-1], 0, np.abs(values[1:] - values[:-1]))
            errors = changes[-1] * max(1, 1 / (self.least_gain - 1))
            if len(changes) > 1:
                errors = np.maximum(errors, changes[0] / self.most_gain)
            errors = np.where(errors == 0, 0, errors / (np.abs(values[-1]) if scale is None else scale))
        return np.where(np.isnan(errors), math.inf, np.maximum(errors, self.rounding))


class Refined(NamedTuple, Generic[Result]):
    history: list[Result]  # from the coarsest mesh to the finest
    errors: Floats  # relative, of each value on the finest

    @property
    def result(self) -> Result:
        return self.history[-1]

    @property
    def error(self) -> float:
        return float(self.errors.max(initial=0))


def refine(
    solve: Callable[[Mesh], Result],
    meshes: Iterable[Mesh],
    convergence: Convergence,
    tolerance: float,
    *,
    values: Callable[[Any], ArrayLike] = np.asarray,
    good_enough: Callable[[Refined[Result]], bool] | None = None,
) -> Refined[Result]:
    """Solves on each mesh in turn, until all `values` of the result are within the tolerance, or `good_enough` holds.

    If the meshes run out, or `solve` raises MeshLimitError, the last result comes back with its larger error, which
    the caller must check. With too few meshes to state any error, MeshLimitError is raised.
    """
    history: list[Result] = []
    refined = None
    for mesh in meshes:
        try:
            history = [*history, solve(mesh)]
        except MeshLimitError:
            break
        if len(history) >= convergence.meshes_needed:
            refined = Refined(history, convergence.errors([values(result) for result in history[-3:]]))
            if refined.error <= tolerance or (good_enough and good_enough(refined)):
                break
    if refined is None:
        raise MeshLimitError
    return refined


def above_tolerance(
    subject: str, error: float, tolerance: float, span: Span | None = None, otherwise: str = ""
) -> NoAnswerError:
    """The refusal of a value whose error is too large. `otherwise` is a second fix."""
    cause = f"the error of {subject} may be {error:.0e}, above the tolerance of {tolerance:g}"
    fix = f"accept that with --tolerance {2 * error:.0e}"
    return NoAnswerError(cause, span, f"{fix}, or {otherwise}" if otherwise else fix)
