"""Decides how long to simulate, and says what came of it."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from smod.solvers.simulation.batches import BatchQueue, BatchRequest
from smod.solvers.simulation.budget import ExhaustedError, Progress
from smod.solvers.simulation.first_failure import mean_times_to_failure
from smod.solvers.simulation.long_run import Window
from smod.solvers.simulation.statistics import Estimate
from smod.solvers.simulation.study import Estimates, Study

MAIN_MEASURES = ("availability", "unavailability", "cost_rate")

_SIDE_EFFORT = 1.0  # for the measures that need not reach the tolerance: once for the MTTF, once for the rest
_SIDE_TOLERANCE = 0.01  # a finer tolerance than this buys them no more effort, a coarser one less
_MOST_BATCHES = 3  # rather than wait for more than these, lengthen the first, which also lessens any bias
# But only further batches can run side by side. So once the first has cost this effort, a long run goes on by batches,
# up to so many for each unit of that effort. The rule must not ask whether there are workers, or they would change the
# result.
_LONG_BATCH, _BATCHES_PER_EFFORT = 0.2, 200
_LONGEST_HORIZON = 1e290  # totals over a longer one would overflow


class Outcome(NamedTuple):
    estimates: Estimates  # None where the event never occurred
    lacking: tuple[str, ...]  # the required measures that missed the tolerance
    settled: bool
    replications: int
    horizon: float
    events: int
    notes: tuple[str, ...]


def long_run(
    study: Study,
    queue: BatchQueue,
    names: Sequence[str],
    required: Sequence[str],
    tolerance: float,
    seconds: float,
    progress: Progress,
) -> Outcome:
    """Runs until the `required` measures reach the tolerance. The other `names` get a bounded effort."""
    runner = study.budget
    required = [name for name in required if name in names]
    averages = [name for name in names if name != "mttf"]
    side_effort = _SIDE_EFFORT * max(min(_SIDE_TOLERANCE / tolerance, 1), 0.2)
    estimates: dict[str, Estimate | None] = dict.fromkeys(names)
    if "mttf" in names:
        deadline = runner.deadline
        if averages:
            runner.deadline = min(deadline, time.monotonic() + seconds / 2)
        runner.most_effort = math.inf if "mttf" in required else side_effort
        progress("simulating: the time to the first failure")
        with contextlib.suppress(ExhaustedError):
            for estimates["mttf"] in mean_times_to_failure(study, queue, tolerance):
                pass
        runner.deadline, runner.most_effort = deadline, math.inf
    window = None
    if averages:
        goal = _Goal(averages, [name for name in averages if name in required], tolerance, side_effort)
        with contextlib.suppress(ExhaustedError):
            for window in _windows(study, queue, goal, progress):  # noqa: B007
                pass
    if window:
        estimates |= {name: estimate for name, estimate in study.estimates(window).items() if name in estimates}
    settled = window.settled() if window else not averages
    return Outcome(
        estimates,
        tuple(name for name in required if _shortfall(estimates[name], tolerance) > 1),
        settled,
        window.late.size if window else (estimates.get("mttf") or Estimate(0)).size,
        window.horizon if window else 0.0,
        runner.events,
        tuple(study.notes(window, estimates)) if window else (),
    )


class _Goal(NamedTuple):
    names: Sequence[str]
    required: Sequence[str]
    tolerance: float
    side_effort: float

    def next_measure(self, estimates: Estimates, spent: float) -> tuple[str, float] | None:
        """The measure to go on for, and how many times more data it needs."""
        needs = {name: _shortfall(estimates[name], self.tolerance) for name in self.names}
        open_ = [name for name in self.required if needs[name] > 1]
        open_ = open_ or [name for name in self.names if needs[name] > 1 and needs[name] * spent < self.side_effort]
        return max(((name, needs[name]) for name in open_), key=lambda pair: pair[1], default=None)


def _shortfall(estimate: Estimate | None, tolerance: float) -> float:
    return math.inf if estimate is None else estimate.shortfall(tolerance)


def _windows(study: Study, queue: BatchQueue, goal: _Goal, progress: Progress) -> Iterator[Window]:
    """Each window is better than the last: its horizon is longer, or it has one more batch."""
    runner, rows, size = study.budget, study.rows, study.batch_size(goal.tolerance)
    before = runner.effort
    first = study.batch(0, size, study.first_horizon())
    window, batches, cost = first.window(), 1, runner.effort - before
    while True:
        yield window
        settled = window.settled()
        wanted = goal.next_measure(study.estimates(window), runner.effort - before)
        if settled and wanted is None:
            return
        name, need = wanted if wanted and settled else ("the start-up to fade", math.inf)
        progress(f"simulating: {runner.events:,} events; waiting for {name}")
        persists = window.at_rest or (name in rows and window.persists(rows[name]))
        most = _BATCHES_PER_EFFORT * cost if cost >= _LONG_BATCH else _MOST_BATCHES
        if settled and (persists or window.late.size > size or need <= most):
            expected = (need - 1) * window.late.size / size
            window = window.merged(queue.take(BatchRequest("window", batches, size, window.horizon), expected))
            batches += 1
        elif window.horizon < _LONGEST_HORIZON:
            cost -= runner.effort
            first.double()
            window, cost = first.window(), cost + runner.effort
        else:
            return
