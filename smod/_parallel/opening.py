"""Chooses the pool that `jobs` and `scheduler` ask for."""

import contextlib
import numbers
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from smod._parallel.pool import Pool
from smod.statelang.errors import InputError

_JOBS_PER_CORE = 4  # more would only use up memory


@contextlib.contextmanager
def opened_pool(jobs: int | None, scheduler: str | None) -> Iterator[Pool | None]:
    """None if the work is to stay in this process."""
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, numbers.Integral) or jobs < 1):
        raise InputError(f"the number of jobs is {jobs!r}", fix="give a whole number from 1, such as that of the cores")
    if scheduler is not None:
        from smod._parallel.cluster import connected

        with connected(scheduler, jobs) as pool:
            yield pool
    elif jobs is not None:
        from smod._parallel.processes import Crew

        size = min(int(jobs), _JOBS_PER_CORE * (os.cpu_count() or 1))
        crew, threads = Crew(), ThreadPoolExecutor(size)
        try:
            yield Pool(size, lambda function, argument: threads.submit(crew.call, function, argument))
        finally:
            crew.close()
            threads.shutdown(cancel_futures=True)
    else:
        yield None
