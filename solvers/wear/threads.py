"""Keeps BLAS to one thread for a while.

The matrices here are small, and on a busy machine threads that wait for each other make each product ten times slower.
"""

import contextlib
import ctypes
import functools
import importlib
from collections.abc import Iterator
from typing import Any

_SPELLINGS = ("scipy_openblas_{}_num_threads64_", "scipy_openblas_{}_num_threads", "openblas_{}_num_threads")


@functools.cache
def _controls() -> tuple[Any, Any] | None:
    """The getter and the setter, if numpy is linked to OpenBLAS."""
    with contextlib.suppress(ImportError, OSError):
        library = ctypes.CDLL(importlib.import_module("numpy._core._multiarray_umath").__file__)
        for spelling in _SPELLINGS:
            with contextlib.suppress(AttributeError):
                return getattr(library, spelling.format("get")), getattr(library, spelling.format("set"))
    return None


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    read, write = _controls() or (lambda: 1, lambda count: None)
    before = read()
    write(1)
    try:
        yield
    finally:
        write(before)
