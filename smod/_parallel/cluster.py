"""A pool of the workers of a Dask scheduler."""

import contextlib
import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from smod._parallel.pool import Pending, Pool
from smod._parallel.processes import WorkerDiedError
from smod._version import VERSION
from smod.statelang.errors import InputError, NoAnswerError, SmodError

_CONNECTING = 4.0  # seconds
_FIRST_WORKER = 3.0
_WITHOUT_WORKERS = 20.0  # time enough for Dask to restart one
_EXAMPLE = "tcp://127.0.0.1:8786"


@contextlib.contextmanager
def connected(address: str, jobs: int | None) -> Iterator[Pool]:
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"the scheduler is {address!r}", fix=f"give its address, as in {_EXAMPLE}")
    try:
        import distributed
    except ImportError:
        fix = "in smod's checkout, run: pip install '.[cluster]'"
        raise InputError("a scheduler needs Dask, which is not installed", fix=fix) from None
    dask: Any = distributed
    with _quiet():
        try:
            with warnings.catch_warnings(action="ignore", category=dask.versions.VersionMismatchWarning):
                client = dask.Client(address, timeout=_CONNECTING, set_as_default=False)
        except Exception as error:  # a bad address fails in many ways
            fix = f"start one with 'dask scheduler', and give the address that it prints, as in {_EXAMPLE}"
            raise InputError(f"no Dask scheduler answers at '{address}': {_brief(error)}", fix=fix) from None
        cluster = _Cluster(client, address)
        try:
            threads = cluster.admit()
            # A second task for each thread hides the time on the network.
            yield Pool(min(jobs or 2 * threads, 2 * threads), cluster.submit, cluster.check)
        finally:
            cluster.close()


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._on_worker = _on_worker()
        self._last_seen = time.monotonic()

    def admit(self) -> int:
        """The number of threads, once every worker is known to have this version of smod."""
        while not (threads := self._ask(self._client.nthreads)):
            if time.monotonic() > self._last_seen + _FIRST_WORKER:
                fix = f"start some with: dask worker {self._address}"
                raise InputError(f"the scheduler at '{self._address}' has no workers", fix=fix)
            time.sleep(0.1)
        for worker, installed in self._ask(self._client.run, self._on_worker, VERSION, None).items():
            if installed:
                raise _unfit(f"the worker at {worker}", installed)
        return int(sum(threads.values()))

    def submit(self, function: bytes, argument: bytes) -> Pending:
        client = self._client
        task = self._ask(client.submit, self._on_worker, VERSION, "call", client.id, function, argument, pure=False)
        pending: Pending = Future()
        pending.set_running_or_notify_cancel()
        # Not a callback: Python waits for their thread at exit, and a fetch that Ctrl-C cuts short never returns.
        threading.Thread(target=self._deliver, args=(task, pending), daemon=True).start()
        return pending

    def _deliver(self, task: Any, pending: Pending) -> None:
        from distributed import KilledWorker

        try:
            reply = task.result()
            if isinstance(reply, str):  # from a worker that joined later
                raise _unfit("a worker", reply)
            pending.set_result(reply)
        except SmodError as error:
            pending.set_exception(error)
        except KilledWorker:
            pending.set_exception(WorkerDiedError("the worker died: Dask lost it"))
        except BaseException as error:  # Dask cancels its tasks when the scheduler goes
            pending.set_exception(self._lost(error))

    def check(self) -> None:
        if self._ask(self._client.nthreads):
            self._last_seen = time.monotonic()
        elif time.monotonic() > self._last_seen + _WITHOUT_WORKERS:
            raise NoAnswerError(f"the scheduler at '{self._address}' has lost its workers", fix="start them again")

    def close(self) -> None:
        with contextlib.suppress(Exception):
            if self._client.status == "running":
                dismissal = (self._on_worker, VERSION, "dismiss", self._client.id)
                self._client.run(*dismissal, on_error="ignore", callback_timeout=_CONNECTING)
        with contextlib.suppress(Exception):
            self._client.close(timeout=_CONNECTING)

    def _ask(self, request: Callable[..., Any], *arguments: object, **options: object) -> Any:
        try:
            return request(*arguments, **options)
        except Exception as error:
            raise self._lost(error) from None

    def _lost(self, error: BaseException) -> NoAnswerError:
        fix = "check that it still runs, with the same versions of Python and Dask as here"
        return NoAnswerError(f"the cluster at '{self._address}' failed: {_brief(error)}", fix=fix)


def _on_worker() -> Callable[..., Any]:
    """A local function is pickled whole, so neither the scheduler nor a worker needs smod to read it."""

    def smod_task(version: str, action: str | None, *arguments: object) -> Any:
        from importlib import import_module

        try:
            installed = getattr(import_module("smod"), "__version__", "of an unknown version")
        except ImportError:
            return "no smod"
        if installed != version:
            return f"smod {installed}"
        return action and getattr(import_module("smod._parallel.hosting"), action)(*arguments)

    return smod_task


def _unfit(worker: str, installed: str) -> InputError:
    return InputError(f"{worker} has {installed}", fix=f"install smod {VERSION} for every worker, and restart them")


def _brief(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:200] or type(error).__name__


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each fault that is reported here in a line."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
