"""What the stopping rule needs of a kind of model, and the same for a model of states, with or without wear."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.solvers.simulation import long_run
from smod.solvers.simulation.budget import LIFE_STREAM, Budget
from smod.solvers.simulation.events.fleet import Fleet
from smod.solvers.simulation.events.plan import COSTS
from smod.solvers.simulation.long_run import Batch, Window
from smod.solvers.simulation.running import Runner
from smod.solvers.simulation.statistics import Estimate

Estimates = Mapping[str, Estimate | None]


class Replications(Protocol):
    def double(self) -> None:
        """Runs on to twice the horizon."""

    def window(self) -> Window: ...


class Study(Protocol):
    budget: Budget
    rows: Mapping[str, int]  # of the measures in a window
    zeros: frozenset[str]  # the measures that the text of the model keeps at 0
    most_lives: int  # in one batch

    def batch_size(self, tolerance: float) -> int: ...

    def first_horizon(self) -> float: ...

    def batch(self, number: int, size: int, horizon: float) -> Replications: ...

    def lives(self, number: int, size: int) -> Floats:
        """A batch of times to the first failure; inf where there is none."""

    def estimates(self, window: Window) -> Estimates: ...

    def notes(self, window: Window, reported: Estimates) -> Iterator[str]: ...


class StateStudy:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self.budget: Budget = runner
        self.rows: Mapping[str, int] = runner.plan.rows
        self.batch_size = runner.batch_size
        self.zeros, self.most_lives = runner.plan.zeros, 2 * runner.batch_size(0.001)

    def first_horizon(self) -> float:
        return long_run.first_horizon(self._runner)

    def batch(self, number: int, size: int, horizon: float) -> Batch:
        return Batch(self._runner, number, size, horizon)

    def lives(self, number: int, size: int) -> Floats:
        runner, fleet = self._runner, Fleet(self._runner.plan, size)
        runner.run_to_failure(fleet, runner.generator(LIFE_STREAM, number))
        return np.where(fleet.failed, fleet.elapsed(runner.plan), math.inf)

    def estimates(self, window: Window) -> Estimates:
        return long_run.estimates(self._runner.plan, window)

    def notes(self, window: Window, reported: Estimates) -> Iterator[str]:
        runner, plan = self._runner, self._runner.plan
        if window.at_rest:
            yield "Every replication ended in a state that it never leaves."
        elif ceased := [
            name for name, estimate in reported.items() if estimate and estimate.error and not estimate.hits
        ]:
            yield f"Seen only during the start-up, and so taken as 0: {', '.join(ceased)}."
        unseen = [name for name, estimate in self.estimates(window).items() if name in COSTS and estimate is None]
        if unseen and reported.get("cost_rate"):
            yield f"cost_rate and its interval leave out {', '.join(unseen)}, which never arose."
        lines = {rule.span.line for rule in plan.rates} - {
            rule.span.line for rule in plan.rates if rule.span.start in runner.fired
        }
        if lines:
            listed = ", ".join(map(str, sorted(lines)))
            yield f"No transition on line{'s' * (len(lines) > 1)} {listed} ever fired; any effect of it is left out."
