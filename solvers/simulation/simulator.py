"""What every simulator answers, and the one for models of rules. Each is one model and one seed."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence

from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.solvers.answer import Histories
from smod.solvers.simulation import estimation, transient
from smod.solvers.simulation.batches import BatchQueue, BatchRequest, BatchResult, Workers
from smod.solvers.simulation.budget import ExhaustedError, Progress, check_options
from smod.solvers.simulation.estimation import Outcome
from smod.solvers.simulation.events.plan import Plan
from smod.solvers.simulation.running import Runner
from smod.solvers.simulation.study import StateStudy, Study


class Simulator(ABC):
    def __init__(self, program: Program, values: Values, seed: int) -> None:
        self._program, self._values, self._seed = program, values, seed

    @abstractmethod
    def estimate(
        self,
        names: Sequence[str],
        required: Sequence[str],
        tolerance: float,
        seconds: float,
        progress: Progress,
        workers: Workers | None = None,
    ) -> Outcome:
        """Runs until the `required` measures reach the tolerance. The other `names` get a bounded effort.

        `workers` make a long run faster, and do not change its result.
        """

    @abstractmethod
    def run(self, request: BatchRequest, seconds: float) -> BatchResult:
        """One batch of `estimate`, here or on a worker."""

    @abstractmethod
    def transient(
        self, times: Sequence[float], tolerance: float, seconds: float, progress: Progress
    ) -> transient.SimulatedTransient:
        """The times are finite, in any order. Events at exactly such a time have happened."""

    def histories(self, size: int) -> Histories | None:
        """A few replications, recorded step by step, if the model has steps to show."""
        return None


class LongRunSimulator(Simulator):
    @abstractmethod
    def _study(self, seconds: float) -> Study: ...

    def estimate(
        self,
        names: Sequence[str],
        required: Sequence[str],
        tolerance: float,
        seconds: float,
        progress: Progress,
        workers: Workers | None = None,
    ) -> Outcome:
        check_options(self._seed, tolerance, seconds)
        study = self._study(seconds)
        queue = BatchQueue(self.run, study.budget, workers)
        return estimation.long_run(study, queue, names, required, tolerance, seconds, progress)

    def run(self, request: BatchRequest, seconds: float) -> BatchResult:
        study = self._study(seconds)  # a new one, since what a study has learnt of the wear steers its later draws
        sample: object
        try:
            if request.kind == "lives":
                sample = study.lives(request.number, request.size)
            else:
                sample = study.batch(request.number, request.size, request.horizon).window()
        except ExhaustedError:
            sample = None
        return BatchResult(sample, study.budget.effort, study.budget.events, study.budget.fired)


class StateSimulator(LongRunSimulator):
    """Of discrete states, with or without continuous wear."""

    def _runner(self, seconds: float) -> Runner:
        return Runner(Plan(self._program, self._values), self._seed, seconds)

    def _study(self, seconds: float) -> Study:
        return StateStudy(self._runner(seconds))

    def transient(
        self, times: Sequence[float], tolerance: float, seconds: float, progress: Progress
    ) -> transient.SimulatedTransient:
        check_options(self._seed, tolerance, seconds)
        runner = self._runner(seconds)
        sample = functools.partial(transient.state_samples, runner)
        return transient.estimate(StateStudy(runner), sample, times, tolerance, seconds, progress)

    def histories(self, size: int) -> Histories:
        from smod.solvers.simulation.histories import sample_histories

        return sample_histories(self._program, self._values, size, self._seed)
