"""The histories of repairable units as runs between events, each with the virtual age at its start."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smod.solvers.fitting.samples import History
from smod.solvers.numerics.arrays import Floats, Mask


class Runs(NamedTuple):
    ages: Floats
    lengths: Floats
    failed: Mask  # a failure ends it
    starts: Floats  # in the time of its history


def followed(histories: Sequence[History], process: str) -> list[History]:
    """Each log that starts late, from the first event after which the virtual age is known.

    That takes a renewal under Kijima's second model, and nothing under minimal repairs. Otherwise a failure will do.
    The event is a stopping time, so the likelihood of what follows needs no correction.
    """

    def known(history: History) -> History:
        failures, end, entry, renewals = history
        if not entry or process == "nhpp":
            return history
        renewed = float(renewals[0]) if len(renewals) else end
        if process != "kijima2" and len(failures) and failures[0] <= renewed:
            return history._replace(failures=failures[1:], entry=float(failures[0]))
        return history._replace(failures=failures[failures > renewed], entry=renewed)

    return list(map(known, histories))


def runs_of(histories: Sequence[History], process: str) -> Callable[[float], Runs]:
    """For any q. A late log is taken to start just after a repair, as `followed` leaves it."""
    starts, lengths, failed, ages, renewed = map(np.concatenate, zip(*map(_between_events, histories), strict=True))
    kept = failed | (lengths > 0)
    minimal = Runs(ages[kept], lengths[kept], failed[kept], starts[kept])
    carries = ~renewed

    def at(q: float) -> Runs:
        if process != "kijima2" or q == 1:
            return minimal._replace(ages=q * minimal.ages)
        from scipy.linalg.lapack import dtbtrs

        # v[i] - q v[i - 1] = q x[i - 1], but for 0 after a renewal: a bidiagonal system.
        band = np.array([np.ones(len(lengths)), -q * np.roll(carries, -1)])
        virtual = dtbtrs(band, (q * carries * np.roll(lengths, 1))[:, None], uplo="L")[0]
        return minimal._replace(ages=virtual[kept, 0])

    return at


def _between_events(history: History) -> tuple[Floats, Floats, Mask, Floats, Mask]:
    """Each run's start and length, if it fails, its time since the unit was new, and if it follows no repair."""
    events = np.append(history.failures, history.renewals)
    order = events.argsort(kind="stable")  # at one instant the failure comes first
    is_failure, starts = order < len(history.failures), np.append(history.entry, events[order])
    new = np.maximum.accumulate(np.append(0, np.where(is_failure, 0, starts[1:])))
    lengths = np.diff(starts, append=history.end)
    return starts, lengths, np.append(is_failure, False), starts - new, np.append(True, ~is_failure)
