"""Keeps BLAS to one thread for a while.

Most matrices here are small, and on a busy machine threads that wait for each other make each product ten times slower.
"""

import contextlib
import ctypes
import functools
import os
import threading
from collections.abc import Iterator
from importlib.machinery import PathFinder
from typing import Any

_lock = threading.Lock()
_limits: list[Any] = []  # one for each caller inside `one_thread`; the first knows the counts to restore


@functools.cache
def _libraries() -> Any:
    """The search takes milliseconds, so it is done once."""
    import scipy  # and with it numpy
    from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped, unused-ignore]

    # It sees loaded libraries only, and scipy may bring its own BLAS. Importing scipy.linalg would cost far more.
    wrapper = PathFinder.find_spec("_fblas", [os.path.join(root, "linalg") for root in scipy.__path__])
    if wrapper:
        with contextlib.suppress(OSError):
            ctypes.CDLL(wrapper.origin)
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The count belongs to the whole process, so only the last caller to leave restores it."""
    with _lock:
        _limits.append(None if _limits else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()
