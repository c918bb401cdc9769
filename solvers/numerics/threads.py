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
from importlib.util import find_spec
from typing import Any

_SPELLINGS = ("scipy_openblas_{}_num_threads64_", "scipy_openblas_{}_num_threads", "openblas_{}_num_threads")
_LINKED = (("numpy", "_core", "_multiarray_umath"), ("scipy", "linalg", "_fblas"))  # each may bring its own OpenBLAS

_lock = threading.Lock()
_holders: list[list[int]] = []  # the counts of threads that each caller found, the earliest first


@functools.cache
def _controls() -> list[tuple[Any, Any]]:
    """The getter and the setter of each OpenBLAS. The files are found without the cost of importing them."""
    found = []
    for package, folder, module in _LINKED:
        home = find_spec(package)
        folders = [os.path.join(root, folder) for root in (home and home.submodule_search_locations) or ()]
        extension = PathFinder.find_spec(module, folders)
        if not extension:
            continue
        for spelling in _SPELLINGS:
            with contextlib.suppress(AttributeError, OSError):
                library = ctypes.CDLL(extension.origin)
                found.append((getattr(library, spelling.format("get")), getattr(library, spelling.format("set"))))
                break
    return found


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The count belongs to the whole process, so only the last caller to leave restores it."""
    with _lock:
        _holders.append([read() for read, _ in _controls()])
        for _, write in _controls():
            write(1)
    try:
        yield
    finally:
        with _lock:
            before = _holders.pop()
            for (_, write), count in zip(_controls(), before, strict=True):
                write(count)
