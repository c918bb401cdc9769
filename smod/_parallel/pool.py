"""Workers on this machine or on a Dask cluster, behind one interface."""

import pickle
import time
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

from smod.statelang.errors import SmodError

_GLANCE = 1.0  # seconds between looks at the health of the workers

Pending = Future[bytes]


class Pool(NamedTuple):
    size: int  # the tasks to have under way at once
    submit: Callable[[bytes, bytes], Pending]  # a packed function, and its packed argument
    check: Callable[[], None] = lambda: None  # raises if the tasks can no longer finish

    def bound(self, function: Callable[[Any], Any]) -> Callable[[Any], Pending]:
        """Starts calls of the function. Each worker keeps one copy of it for them all."""
        from smod._parallel.packing import packed

        work = packed(function)
        return lambda argument: self.submit(work, packed(argument))

    def finished(self, pending: Collection[Pending], deadline: float = float("inf")) -> set[Pending]:
        """Waits until a call has ended, or until the deadline on the monotonic clock."""
        while True:
            left = deadline - time.monotonic()
            done = wait(pending, min(max(left, 0), _GLANCE), FIRST_COMPLETED).done
            if done or left <= 0:
                return done
            self.check()


def result_of(call: Pending) -> Any:
    reply = pickle.loads(call.result())
    if isinstance(reply, SmodError):
        raise reply
    return reply
