"""What every time-dependent method gives, and the columns from which the deterministic ones build it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats

MEASURES = ("reliability", "availability", "unavailability", "interval_availability", "failures", "cost")

# Every column is a sum of positive terms. The first two are read at an instant, and the rest add up over time.
UP, DOWN, UP_TIME, DOWN_TIME, FAILURES, CHARGES, CREDITS, ENDLESS_COST = range(8)
COLUMNS = 8
ADDING = slice(UP_TIME, None)


class Curves(NamedTuple):
    measures: Mapping[str, Sequence[float]]  # a value for each time, which is NaN if a simulation left it unresolved
    method: str
    error: float  # estimated, relative, of the least accurate value
    intervals: Mapping[str, Sequence[tuple[float, float]]] | None = None  # from simulation
    converged: bool = True
    notes: tuple[str, ...] = ()


class Estimate(NamedTuple):
    values: Floats  # by time and column
    error: float
    method: str


class OutOfReachError(Exception):
    """No deterministic method gives the answer. The message completes 'because ...'."""


def measures_of(times: Floats, values: Floats, reliability: Floats) -> dict[str, list[float]]:
    # Rounding may leave a value just outside its range.
    values = np.maximum(values, 0)
    # Dividing by the sum of both sides keeps the digits of a small one, and takes the error out of one near 1.
    up, down = (values[:, [UP, DOWN]] / values[:, [UP, DOWN]].sum(axis=1, keepdims=True)).T
    share = np.divide(values[:, UP_TIME], values[:, UP_TIME] + values[:, DOWN_TIME], out=up.copy(), where=times > 0)
    chances = np.clip([reliability, up, down, share], 0, 1)
    cost = np.where(values[:, ENDLESS_COST] > 0, np.inf, values[:, CHARGES] - values[:, CREDITS])
    return dict(zip(MEASURES, [*chances.tolist(), values[:, FAILURES].tolist(), cost.tolist()], strict=True))
