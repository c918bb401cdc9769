"""The mean time to failure, from replications that each run from the initial state to their first failure."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.solvers.simulation.fleet import Fleet
from smod.solvers.simulation.running import Budget, Runner
from smod.solvers.simulation.statistics import Estimate, Moments

_STREAM = 2
_FIRST_BATCH, _GROWTH = 128, 8


def mean_times_to_failure(runner: Runner, tolerance: float) -> Iterator[Estimate]:
    plan = runner.plan

    def lives(size: int, generator: np.random.Generator) -> Floats:
        fleet = Fleet(plan, size)
        runner.run_to_failure(fleet, generator)
        return np.where(fleet.failed, fleet.elapsed(plan), math.inf)

    if "failure_rate" in plan.zeros:
        return iter([Estimate(math.inf)])
    return pooled_lives(runner, lives, 2 * runner.batch_size(0.001), tolerance)


def pooled_lives(
    budget: Budget, lives: Callable[[int, np.random.Generator], Floats], most: int, tolerance: float
) -> Iterator[Estimate]:
    """Ever better estimates, from whole batches: to drop only the unfinished runs would favour short lives."""
    pooled: Moments | None = None
    number, size = 0, _FIRST_BATCH
    while True:
        times = lives(size, budget.generator(_STREAM, number))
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
        wanted = max(1.1 * (shortfall - 1) * pooled.size, 4 * _FIRST_BATCH)
        number, size = number + 1, int(min(wanted, _GROWTH * pooled.size, most))
