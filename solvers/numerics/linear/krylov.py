"""One cycle of GMRES for (I - G) u = residual, in two forms (Saad and Schultz, 1986), in units of a positive scale.

scipy's GMRES takes the basis a vector at a time, and so spends longer on it than on the sweeps.
"""

from __future__ import annotations

import contextlib
import functools
import math

import numpy as np

from smod.solvers.numerics.accuracy import TINY
from smod.solvers.numerics.arrays import Floats
from smod.solvers.numerics.linear.sweeps import Map, Powers

_SKETCH = 1024  # rows of the sketch: far more than a cycle has vectors
_WILD = 1e100  # the square of a larger entry may overflow in a norm
_DEPENDENT = 1e-13  # a direction this small, beside the largest, is rounding
_MOST_GAIN = 1e-10  # no cycle is asked to shrink the residual further


def sketched(powers: Powers, basis: Floats, scale: Floats, residual: Floats, gain: float) -> Floats:
    """On the plain powers of G, with the least squares done on a random sketch (Nakatsukasa and Tropp, 2024).

    It costs little beside the sweeps, but the powers are too alike for a long cycle.
    """
    weights = _signs(len(scale)) / scale
    np.multiply(residual, scale, out=basis[0])
    sketches = [_sketch(basis[0], weights)]
    with contextlib.closing(powers(basis)) as swept:
        for power in swept:
            sketches.append(_sketch(power, weights))
            images = -np.diff(sketches, axis=0).T
            if not np.isfinite(images).all():
                return residual
            norms = np.linalg.norm(images, axis=0) + TINY
            mix = np.linalg.lstsq(images / norms, sketches[0], rcond=_DEPENDENT)[0] / norms
            if np.linalg.norm(images @ mix - sketches[0]) <= max(gain, _MOST_GAIN) * np.linalg.norm(sketches[0]):
                break
    correction: Floats = mix @ basis[: len(mix)]
    correction /= scale
    return correction


@functools.lru_cache(maxsize=1)
def _signs(size: int) -> np.typing.NDArray[np.int8]:
    return np.random.default_rng(0).choice(np.array([-1, 1], np.int8), size)


def _sketch(vector: Floats, weights: Floats) -> Floats:
    whole = len(vector) - len(vector) % _SKETCH
    sums: Floats = np.einsum("ij,ij->j", vector[:whole].reshape(-1, _SKETCH), weights[:whole].reshape(-1, _SKETCH))
    sums[: len(vector) - whole] += vector[whole:] * weights[whole:]
    return sums


def orthogonal(
    sweep: Map, precondition: Map | None, basis: Floats, scale: Floats, residual: Floats, gain: float
) -> Floats:
    """By Arnoldi's process, which bears a long cycle. It gives NaN if the preconditioner does not suit the scale."""
    length, inverse = len(basis) - 1, 1 / scale
    norm = float(np.linalg.norm(residual))
    np.divide(residual, norm, out=basis[0])
    hessenberg, first = np.zeros((length + 1, length)), np.eye(length + 1)[0]
    for k in range(length):
        if precondition:
            direction = precondition(basis[k] * scale)
            with np.errstate(over="ignore"):
                image = (direction - sweep(direction)) * inverse
        else:  # G spans the same space as I - G, and loses less to cancellation
            image = sweep(basis[k] * scale)
            image *= inverse
        if precondition and not np.abs(image).max() < _WILD:
            return np.full(len(scale), math.nan)
        overlaps = basis[: k + 1] @ image
        image -= overlaps @ basis[: k + 1]
        remainder = math.sqrt(image @ image)
        column = np.append(overlaps, remainder)
        hessenberg[: k + 2, k] = column if precondition else np.eye(k + 2)[k] - column
        if k < 20 or k % 5 == 0 or k == length - 1 or remainder < _DEPENDENT:
            system = hessenberg[: k + 2, : k + 1]
            mix = np.linalg.lstsq(system, first[: k + 2], rcond=_DEPENDENT)[0]
            if remainder < _DEPENDENT or np.linalg.norm(system @ mix - first[: k + 2]) <= max(gain, _MOST_GAIN):
                break
        np.divide(image, remainder, out=basis[k + 1])
    correction: Floats = (norm * mix) @ basis[: len(mix)]
    return precondition(correction * scale) * inverse if precondition else correction
