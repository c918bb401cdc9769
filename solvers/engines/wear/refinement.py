"""Repeats a computation on finer meshes. The change between the last two is its error."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from smod.solvers.engines.wear.mesh import RESOLUTIONS, Resolution, TooFineError
from smod.solvers.engines.wear.structure.outline import Outline
from smod.solvers.numerics.threads import one_thread
from smod.statelang.errors import NoAnswerError

TOLERANCE = 1e-5
_ROUNDING = 1e-10
_RARE = 1e-9
_HOPELESS = 0.5  # a rare value that changes by more has no digit to refine


class Figure(NamedTuple):
    value: float
    usual: float  # the size that it would have if no rare event stood behind it

    @property
    def is_rare(self) -> bool:
        return abs(self.value) < _RARE * self.usual or abs(self.value) * _RARE > self.usual > 0


def refined(
    outline: Outline, figures: Callable[[Resolution], Mapping[str, Figure]], goal: float
) -> tuple[dict[str, float], float, list[str]]:
    """The values, their relative error, and the names of the rare ones that it does not cover."""
    last: Mapping[str, Figure] = {}
    errors: dict[str, float] | None = None
    for number, resolution in enumerate(RESOLUTIONS):
        try:
            with one_thread(), np.errstate(all="ignore"):  # what overflows does not settle
                found = figures(resolution)
        except TooFineError:
            break
        if number:
            errors = {name: _change(last[name].value, figure.value) for name, figure in found.items()}
        last = found
        if errors is not None and all(
            e <= goal or (last[name].is_rare and (number > 3 or e > _HOPELESS)) for name, e in errors.items()
        ):
            break
    if errors is None:
        raise outline.refusal("this wear, with its thresholds and discrete states, needs too fine a mesh")
    rough = [name for name, error in errors.items() if error > goal and last[name].is_rare]
    settled = {name: error for name, error in errors.items() if name not in rough}
    error = max(settled.values(), default=_ROUNDING)
    if error > goal:
        cause = (
            f"the error of {max(settled, key=settled.__getitem__)} may be {error:.0e}, above the tolerance of {goal:g}"
        )
        if error > 0.01:
            raise outline.refusal(cause)
        raise NoAnswerError(cause, outline.program.wear[0].span, f"accept that with --tolerance {2 * error:.0e}")
    values = {name: figure.value for name, figure in last.items()}
    for name in rough:
        if errors[name] > _HOPELESS:
            values[name] = 0.0 if abs(values[name]) < last[name].usual else math.inf
    return values, error, rough


def _change(before: float, after: float) -> float:
    if before == after:
        return _ROUNDING
    change = abs(after - before) / max(abs(after), abs(before))
    return math.inf if math.isnan(change) else max(change, _ROUNDING)
