"""Runs the batches of a simulation on workers."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable

from smod._parallel.pool import Pool, result_of
from smod._parallel.processes import WorkerDiedError
from smod.compiler.driver import Compiler
from smod.compiler.expressions.values import Settings
from smod.compiler.problem import Problem
from smod.solvers.engines.selection import engine_for
from smod.solvers.simulation.batches import BatchRequest, BatchResult
from smod.solvers.simulation.simulator import Simulator


class _Branch:
    """What a worker keeps."""

    def __init__(self, compiler: Compiler, settings: Settings, seed: int) -> None:
        self._compiler, self._settings, self._seed = compiler, settings, seed

    @functools.cached_property
    def _simulator(self) -> Simulator:
        return engine_for(Problem(self._compiler, self._settings)).simulator(self._seed)

    def __call__(self, request: tuple[BatchRequest, float] | None) -> BatchResult | None:
        simulator = self._simulator
        return simulator.run(*request) if request else None


class PoolHelpers:
    def __init__(self, pool: Pool, compiler: Compiler, settings: Settings, seed: int) -> None:
        self.size = pool.size
        self._pool, self._start = pool, pool.bound(_Branch(compiler, settings, seed))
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
