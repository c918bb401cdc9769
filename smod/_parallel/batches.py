"""Runs the batches of a simulation on workers."""

import functools
import time
from collections.abc import Callable

from smod._parallel.pool import Pool, result_of
from smod._parallel.processes import WorkerDiedError
from smod.compiler.problem import Problem
from smod.solvers.engines.selection import engine_for
from smod.solvers.simulation.batches import BatchRequest, BatchResult
from smod.solvers.simulation.simulator import Simulator


class _BatchRunner:
    """What a worker keeps."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._seed = problem, seed

    @functools.cached_property
    def _simulator(self) -> Simulator:
        return engine_for(self._problem).simulator(self._seed)

    def __call__(self, request: tuple[BatchRequest, float] | None) -> BatchResult | None:
        simulator = self._simulator
        return simulator.run(*request) if request else None


class PoolWorkers:
    def __init__(self, pool: Pool, problem: Problem, seed: int) -> None:
        self.size = pool.size
        self._pool, self._start = pool, pool.bound(_BatchRunner(problem, seed))
        for _ in range(pool.size):  # the workers get ready while the first batch runs here
            self._start(None)

    def start(self, order: BatchRequest, deadline: float) -> Callable[[], BatchResult | None]:
        call = self._start((order, deadline - time.monotonic()))

        def delivery() -> BatchResult | None:
            try:
                return result_of(call) if self._pool.finished([call], deadline) else None
            except WorkerDiedError:  # the cause may lie elsewhere, so it gets one more try
                again = self._start((order, deadline - time.monotonic()))
                return result_of(again) if self._pool.finished([again], deadline) else None

        return delivery
