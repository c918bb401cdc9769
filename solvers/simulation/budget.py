"""What all simulators share: their options, random streams and limits on work."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from smod.solvers.numerics.accuracy import Progress

TOLERANCE = 0.01  # the relative half-width of a 95 % interval
SECONDS = 60.0
LIFE_STREAM = 2  # of the runs to the first failure
ROUNDING = 1e-11  # of a clock's time: sums of fixed times that agree so well are one instant


class ExhaustedError(Exception):
    """The time or the effort allowed has run out. The fleet that was running is of no further use."""


class Limits(NamedTuple):
    """When a run may stop, and who hears how far it has got."""

    tolerance: float
    seconds: float
    progress: Progress


class Budget:
    """The random streams of one run, and the limits on its work."""

    def __init__(self, seed: int, seconds: float) -> None:
        self._seed = seed
        self.deadline = time.monotonic() + seconds
        self.events = 0
        self.effort = 0.0  # about a second's work for each unit, but counted, so that decisions on it repeat
        self.most_effort = math.inf
        self.fired: set[int] = set()  # where in the text each transition with a rate that has fired starts

    def generator(self, *stream: int) -> np.random.Generator:
        """Each batch has a stream of its own, so its result does not depend on when or where it runs."""
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self._seed, spawn_key=stream)))

    def spend(self, effort: float) -> None:
        self.effort += effort
        if self.effort > self.most_effort or time.monotonic() > self.deadline:
            raise ExhaustedError
