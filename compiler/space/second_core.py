"""A second thread, for array work that releases the interpreter's lock."""

from __future__ import annotations

import contextvars
import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar, TypeVarTuple

if TYPE_CHECKING:
    from concurrent.futures import Executor

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


class SecondCore:
    """The thread starts with the first job and ends with this object, so none is left for a fork to lose."""

    def __init__(self, cores: int | None = None) -> None:
        """`cores` is by default the number that this process may use."""
        self._cores = cores or _cores()
        self._executor: Executor | None = None

    def start(self, job: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> Callable[[], _Result]:
        """Gives a function that waits for the result. On a single core, that function does the job."""
        bound = functools.partial(job, *arguments)
        if self._cores < 2:
            return bound
        if not self._executor:
            from concurrent.futures import ThreadPoolExecutor

            self._executor = ThreadPoolExecutor(1)
        # numpy keeps its error settings in the context.
        return self._executor.submit(contextvars.copy_context().run, bound).result


@functools.cache
def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
