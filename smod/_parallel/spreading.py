"""Applies a function to each point of a study, here or on workers, so that a point that fails loses no other."""

import functools
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from smod._parallel.pool import Pending, Pool, result_of
from smod._parallel.serving import failure_of
from smod.solvers.numerics.threads import one_thread
from smod.statelang.errors import SmodError

_Point = TypeVar("_Point")
_Outcome = TypeVar("_Outcome")

_PARCEL_SECONDS = 0.1  # quick points travel together, since a journey can cost more than a point
_MOST_IN_PARCEL = 500
_TICK = 1e-6  # seconds; a coarse clock may measure none


class Attempt(NamedTuple, Generic[_Outcome]):
    outcome: _Outcome | SmodError
    accidental: bool = False  # the failure may not recur: a crash, or a lack of memory


def each(
    function: Callable[[_Point], _Outcome], points: Sequence[_Point], pool: Pool | None
) -> Iterator[tuple[int, Attempt[_Outcome]]]:
    """Each point's position and outcome, in the order in which they finish."""
    if pool:
        yield from _spread(function, points, pool)
        return
    with one_thread():  # as on a worker, since the number of threads changes the rounding
        for position, point in enumerate(points):
            yield position, _attempt(function, point)


def _attempt(function: Callable[[_Point], _Outcome], point: _Point) -> Attempt[_Outcome]:
    try:
        return Attempt(function(point))
    except SmodError as error:
        accidental = isinstance(error.__context__, MemoryError)
        error.__context__ = None  # its frames, like those of the traceback, would keep a state space in memory
        return Attempt(error.with_traceback(None), accidental)
    except Exception as error:
        return Attempt(failure_of(error), True)


def _work_through(function: Callable[[Any], Any], parcel: list[Any]) -> tuple[list[Attempt[Any]], float]:
    """Stops early if the points prove slow, so that finished ones are not held back."""
    start, attempts = time.monotonic(), []
    for point in parcel:
        attempts.append(_attempt(function, point))
        if time.monotonic() - start > 3 * _PARCEL_SECONDS:
            break
    return attempts, time.monotonic() - start


def _spread(function: Callable[[Any], Any], points: Sequence[Any], pool: Pool) -> Iterator[tuple[int, Attempt[Any]]]:
    from smod._parallel.processes import WorkerDiedError

    start = pool.bound(functools.partial(_work_through, function))
    waiting, size = deque(range(len(points))), 1
    # The points that a worker had when it died. Each gets one more try, alone, since the cause may lie elsewhere.
    suspects: deque[int] = deque()
    running: dict[Pending, tuple[list[int], bool]] = {}
    while waiting or suspects or running:
        while (waiting or suspects) and len(running) < pool.size:
            is_retry, share = bool(suspects), min(size, max(len(waiting) // pool.size, 1))
            parcel = [suspects.popleft()] if is_retry else [waiting.popleft() for _ in range(share)]
            running[start([points[position] for position in parcel])] = parcel, is_retry
        for call in pool.finished(running):
            parcel, is_retry = running.pop(call)
            try:
                attempts, seconds = result_of(call)
            except WorkerDiedError as error:
                if is_retry:
                    yield parcel[0], Attempt(error, True)
                else:
                    suspects += parcel
                continue
            waiting.extendleft(reversed(parcel[len(attempts) :]))
            size = int(min(max(_PARCEL_SECONDS * len(attempts) / (seconds + _TICK), 1), 4 * size, _MOST_IN_PARCEL))
            yield from zip(parcel, attempts, strict=False)
