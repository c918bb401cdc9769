"""What every time-dependent method gives, and the columns from which the deterministic ones build it."""

from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats

MEASURES = ("reliability", "availability", "unavailability", "interval_availability", "failures", "cost")

# Every column is a sum of positive terms. The first two are read at an instant, and the rest add up over time.
UP, DOWN, UP_TIME, DOWN_TIME, FAILURES, CHARGES, CREDITS, ENDLESS_COST = range(8)
COLUMNS = 8
ADDING = slice(UP_TIME, None)


class Estimate(NamedTuple):
    values: Floats  # by time and column
    error: float
    method: str


def measures_of(times: Floats, values: Floats, reliability: Floats) -> dict[str, list[float]]:
    # Rounding may leave a value just outside its range.
    values = np.maximum(values, 0)
    # Dividing by the sum of both sides keeps the digits of a small one, and takes the error out of one near 1.
    up, down = (values[:, [UP, DOWN]] / values[:, [UP, DOWN]].sum(axis=1, keepdims=True)).T
    share = np.divide(values[:, UP_TIME], values[:, UP_TIME] + values[:, DOWN_TIME], out=up.copy(), where=times > 0)
    chances = np.clip([reliability, up, down, share], 0, 1)
    cost = np.where(values[:, ENDLESS_COST] > 0, np.inf, values[:, CHARGES] - values[:, CREDITS])
    return dict(zip(MEASURES, [*chances.tolist(), values[:, FAILURES].tolist(), cost.tolist()], strict=True))
