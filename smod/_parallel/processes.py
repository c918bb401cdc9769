"""Starts, uses and ends worker processes.

They are plain subprocesses. The pools of `multiprocessing` either fork or import the user's script again, and those
of `concurrent.futures` and loky fail every task when one worker dies, without telling which task was the cause.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from smod._parallel.pool import Pool
from smod._parallel.serving import GREETING, receive, send
from smod.statelang.errors import NoAnswerError

_JOBS_PER_CORE = 4  # more would only use up memory
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")


class WorkerDiedError(NoAnswerError):
    """The process ended while it had a task."""


class _Worker:
    def __init__(self, patience: float) -> None:
        path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "smod._parallel.serving", str(patience)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
                # Out of the reach of Ctrl-C, which is for the parent to handle.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            raise NoAnswerError(f"a worker cannot be started: {error}", fix="give fewer jobs") from None
        self._function: bytes | None = None

    def call(self, function: bytes, argument: bytes) -> bytes:
        requests, replies = self.process.stdin, self.process.stdout
        assert requests and replies
        try:
            if self._function is None and not any(line.endswith(GREETING) for line in replies):
                raise NoAnswerError(f"a worker ended as it started: {self._ending()}", fix="run without jobs")
            send(requests, b"" if function == self._function else function, argument)
            self._function = function
            return receive(replies)
        except (OSError, EOFError):
            fix = "if memory is short, give fewer jobs"
            raise WorkerDiedError(f"the worker died: {self._ending()}", None, fix) from None

    def _ending(self) -> str:
        status = self.process.wait()
        if status >= 0:
            return f"exit status {status}"
        return "it was killed, perhaps for lack of memory" if status == -9 else f"{signal.strsignal(-status)}".lower()

    def end(self) -> None:
        self.process.kill()
        with contextlib.suppress(OSError), self.process:  # closes the pipes, and waits
            pass


class Crew:
    """As many workers as there are threads that call at once. An idle one leaves after `patience` seconds, unless 0."""

    def __init__(self, patience: float = 0) -> None:
        self._patience = patience
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False

    def call(self, function: bytes, argument: bytes) -> bytes:
        self.forget_leavers()
        with self._lock:
            if self._closed:
                raise WorkerDiedError("the workers were dismissed")
            worker = self._idle.pop() if self._idle else _Worker(self._patience)
            self._busy.add(worker)
        reply = None
        try:
            reply = worker.call(function, argument)
            return reply
        finally:
            with self._lock:
                self._busy.remove(worker)
                if reply is None or self._closed:
                    worker.end()
                else:
                    self._idle.append(worker)

    def forget_leavers(self) -> None:
        with self._lock:
            for worker in [worker for worker in self._idle if worker.process.poll() is not None]:
                self._idle.remove(worker)
                worker.end()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:  # its own thread then clears it away
                worker.process.kill()
            while self._idle:
                self._idle.pop().end()


@contextlib.contextmanager
def local_pool(jobs: int) -> Iterator[Pool]:
    size = min(jobs, _JOBS_PER_CORE * (os.cpu_count() or 1))
    crew, threads = Crew(), ThreadPoolExecutor(size)
    try:
        yield Pool(size, lambda function, argument: threads.submit(crew.call, function, argument))
    finally:
        crew.close()
        threads.shutdown(cancel_futures=True)
