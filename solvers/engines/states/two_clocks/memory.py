"""Keeps the latest kernels, since the MTTF and each closed class need mostly those of the long run again."""

import functools
import hashlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, TypeVarTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats

Arguments = TypeVarTuple("Arguments")
Kernel = TypeVar("Kernel", bound=tuple[Floats, Floats] | None)

_MOST_BYTES = 32_000_000
_MOST_KERNELS = 64


def remembered(function: Callable[[*Arguments], Kernel]) -> Callable[[*Arguments], Kernel]:
    """The arrays that it returns are shared, and must not be changed."""
    known: dict[Hashable, Kernel] = {}

    @functools.wraps(function)
    def recall(*arguments: *Arguments) -> Kernel:
        key = _key(arguments)
        result = known[key] if key in known else function(*arguments)
        known[key] = result
        total = 0
        for age, (other, kernel) in enumerate(reversed(list(known.items()))):
            total += _size(kernel)
            if total > _MOST_BYTES or age >= _MOST_KERNELS:
                known.pop(other, None)
        return result

    return recall


def _size(kernel: tuple[Floats, Floats] | None) -> int:
    return kernel[0].nbytes + kernel[1].nbytes if kernel else 0


def _key(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(value.tobytes()).digest()
    return tuple(map(_key, value)) if isinstance(value, tuple) else value
