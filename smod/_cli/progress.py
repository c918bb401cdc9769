"""A line of progress on a terminal, once the work has lasted long enough to need one."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

_DELAY = 0.7  # seconds


@contextlib.contextmanager
def progress_line() -> Iterator[Callable[[str], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    latest, finished = ["working"], threading.Event()

    def display() -> None:
        if finished.wait(_DELAY):
            return
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as line:
            task = line.add_task(latest[0], total=None)
            while not finished.wait(0.1):
                line.update(task, description=latest[0])

    thread = threading.Thread(target=display, daemon=True)
    thread.start()
    try:
        yield lambda message: latest.__setitem__(0, message)
    finally:
        finished.set()
        thread.join()
