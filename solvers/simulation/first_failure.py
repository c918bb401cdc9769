"""The mean time to failure, from replications that each run from the initial state to their first failure."""

from __future__ import annotations

import math
from collections.abc import Iterator

from smod.solvers.numerics.accuracy import HUGE
from smod.solvers.simulation.batches import BatchQueue, BatchRequest
from smod.solvers.simulation.statistics import Estimate, Moments
from smod.solvers.simulation.study import Study

_FIRST_BATCH, _GROWTH = 128, 8


def mean_times_to_failure(study: Study, queue: BatchQueue, tolerance: float) -> Iterator[Estimate]:
    """Ever better estimates, from whole batches: to drop only the unfinished runs would favour short lives."""
    if "failure_rate" in study.zeros:
        yield Estimate(math.inf)
        return
    pooled: Moments | None = None
    number, size, wanted, most = 0, _FIRST_BATCH, 0.0, study.most_lives
    while True:
        # Only full batches can be foreseen, and a limit on effort can be kept only here.
        if size == most and study.budget.most_effort == math.inf:
            times = queue.take(BatchRequest("lives", number, size), wanted // most)
        else:
            times = study.lives(number, size)
        if times.max() == math.inf:  # one came to rest, so failure is not certain
            yield Estimate(math.inf)
            return
        pooled = Moments.of(times[None]).merged(pooled)
        estimate = pooled.estimate(0)
        yield estimate
        shortfall = estimate.shortfall(tolerance)
        # The first batch alone is too few for a normal interval on so skewed a time.
        if shortfall <= 1 and number:
            return
        wanted = max(min(1.1 * (shortfall - 1) * pooled.size, HUGE), 4 * _FIRST_BATCH)
        number, size = number + 1, int(min(wanted, _GROWTH * pooled.size, most))
