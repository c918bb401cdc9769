"""Subtraction-free elimination on dense matrices (Grassmann, Taksar and Heyman, 1985).

A pivot is the sum of the rates out of its state, never a difference, so each entry of a result has a
small relative error however tiny it is. LAPACK subtracts, and so cannot serve. Diagonals are ignored.
"""

import numpy as np

from smod.compiler.expressions.arrays import Floats

_BASE = 48


def fundamental(rates: Floats, leak: Floats) -> Floats:
    """The expected time in state j, from state i, until the chain leaves by `leak`."""
    size = len(leak)
    if size <= _BASE:
        work = np.concatenate([rates, leak[:, None], np.eye(size)], axis=1)
        for k, row in enumerate(work):
            row[k] = 0
            row /= sum(row[: size + 1].tolist())
            column = work[:, k, None]
            rerouted = column * row
            column.fill(0)
            work += rerouted
        return work[:, size + 1 :]
    half = size // 2
    across, back = rates[:half, half:], rates[half:, :half]
    first = fundamental(rates[:half, :half], leak[:half] + across.sum(axis=1))
    exits, visits = first @ across, back @ first
    second = fundamental(rates[half:, half:] + back @ exits, leak[half:] + visits @ leak[:half])
    corner = exits @ second
    return np.block([[first + corner @ visits, corner], [second @ visits, second]])


def small_stationary(rates: Floats) -> Floats | None:
    """A stationary vector, or None if it spans more than floating point holds."""
    with np.errstate(all="ignore"):
        found = np.concatenate([[1.0], rates[0, 1:] @ fundamental(rates[1:, 1:], rates[1:, 0])])
        found /= found.max()
    return found if found.min() > 1e-200 else None
