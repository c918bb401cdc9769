"""Times two ways of doing the same job."""

import multiprocessing
import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple


class Comparison(NamedTuple):
    job: str
    peer: str
    own_seconds: float
    peer_seconds: float
    remark: str = ""


def best_times(*jobs: Callable[[], Any], repeats: int) -> list[tuple[float, Any]]:
    """The best time of each job, and its result. They take turns, so that a busy machine slows all alike."""
    found: list[tuple[float, Any]] = [(float("inf"), None)] * len(jobs)
    for _ in range(repeats):
        for number, job in enumerate(jobs):
            start = time.perf_counter()
            result = job()
            found[number] = (min(found[number][0], time.perf_counter() - start), result)
    return found


def within(seconds: float, job: Callable[[], Any]) -> tuple[float, Any] | None:
    """The time and result of a job in a forked process, or None if it fails or takes longer."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def work() -> None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Storm logs to standard output
        sender.send(best_times(job, repeats=1)[0])

    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    except EOFError:
        return None
    finally:
        child.kill()
        child.join()
