"""A worker's life: it receives a function once, then arguments, and sends back what the function makes of each."""

import gc
import os
import pickle
import queue
import sys
import threading
from collections.abc import Callable
from typing import IO, Any

from smod.statelang.errors import InputError, NoAnswerError, SmodError

GREETING = b"smod worker\n"
_LENGTH_BYTES = 8


def send(pipe: IO[bytes], *messages: bytes) -> None:
    for message in messages:
        pipe.write(len(message).to_bytes(_LENGTH_BYTES))
        pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    return _exactly(pipe, int.from_bytes(_exactly(pipe, _LENGTH_BYTES)))


def _exactly(pipe: IO[bytes], length: int) -> bytes:
    content = pipe.read(length)
    if len(content) < length:
        raise EOFError
    return content


def failure_of(error: BaseException) -> NoAnswerError:
    """Words an exception that smod did not mean to raise."""
    if isinstance(error, MemoryError):
        return NoAnswerError("the model does not fit in memory", fix="count identical parts in one variable")
    return NoAnswerError(f"an unexpected {type(error).__name__}: {' '.join(str(error).split())}".removesuffix(": "))


def serve(patience: float | None) -> None:
    """Ends with the process that started it, or after `patience` seconds without work."""
    gc.set_threshold(200_000)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):  # so that a stray `print` cannot garble a reply
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    waiting: queue.SimpleQueue[tuple[bytes, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()
    work: list[Callable[[Any], Any]] = []
    try:
        replies.write(GREETING)
        replies.flush()
        while True:
            send(replies, pickle.dumps(_reply(work, *waiting.get(timeout=patience))))
    except (OSError, queue.Empty):
        os._exit(0)


def _listen(requests: IO[bytes], waiting: queue.SimpleQueue[tuple[bytes, bytes]]) -> None:
    """The pipe closes however the parent ends, even by SIGKILL, so no worker outlives it."""
    try:
        while True:
            waiting.put((receive(requests), receive(requests)))
    finally:
        os._exit(0)


def _reply(work: list[Callable[[Any], Any]], function: bytes, argument: bytes) -> Any:
    """The function is kept between requests, and with it the model's compiler and state spaces."""
    try:
        if function:
            work.clear()
            work.append(pickle.loads(function))
        call, given = work[0], pickle.loads(argument)
    except Exception as error:
        fix = "install the same packages for the workers, or run without jobs and a scheduler"
        return InputError(f"a worker cannot read the model and its settings: {error}", fix=fix)
    try:
        return call(given)
    except SmodError as error:
        return error
    except Exception as error:
        return failure_of(error)


if __name__ == "__main__":
    serve(float(sys.argv[1]) or None)
