"""Subtraction-free elimination on dense matrices (Grassmann, Taksar and Heyman, 1985).

A pivot is the sum of the rates out of its state, never a difference, so each entry of a result has a
small relative error however tiny it is. LAPACK subtracts, and so serves only where a check shows that
nothing was lost. Diagonals are ignored.
"""

import numpy as np
from scipy.linalg import lapack

from smod.solvers.numerics.arrays import Floats, Moves

_BASE = 48  # states, above which halving into matrix products is quicker
_FEW = 4  # states, for which the loop is as quick as LAPACK
_PIVOT_ERROR = 7e-16  # a few roundings: as much as the subtraction-free pivots may lose
_SAFE_RATE = 1e100  # within this factor of 1, LAPACK neither overflows nor underflows
_RAREST = 1e-200  # beside the likeliest state: a rarer one may have lost terms to underflow
_HALVES = 0.5 ** np.arange(_BASE + 1)  # exact weights, which keep LAPACK from exchanging rows on a tie
_BELOW = np.tril(_HALVES[None, :] / _HALVES[:, None], -1)


def fundamental(rates: Floats, leak: Floats) -> Floats:
    """The expected time in state j, from state i, until the chain leaves by `leak`: (diag(outflow) - rates)^-1."""
    size = len(leak)
    if _FEW < size <= _BASE and (times := _by_lapack(rates, leak)) is not None:
        return times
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


def _by_lapack(rates: Floats, leak: Floats) -> Floats | None:
    """Only its pivots are differences. They are right if the chances of leaving each state still sum to 1."""
    size = len(leak)
    work = np.concatenate([rates, leak[:, None]], axis=1)
    diagonal = work.reshape(-1)[:: size + 2]
    diagonal[:] = 0
    outflow = work.sum(axis=1)
    diagonal[:] = -outflow
    work *= _HALVES[: size + 1]
    factors, order, failed = lapack.dgetrf(work.T, overwrite_a=True)
    chances = np.einsum("ij,ij->j", factors, _BELOW[: size + 1, :size])
    if failed or not np.abs(chances + 1).max() <= _PIVOT_ERROR or (order != np.arange(size)).any():
        return None
    if not 1 / _SAFE_RATE < outflow.min() <= outflow.max() < _SAFE_RATE:
        return None
    inverse: Floats = lapack.dgetri(factors[:size], order)[0]
    return (inverse * -_HALVES[:size]).T


def dense_matrix(moves: Moves, size: int) -> Floats:
    sources, targets, rates = moves
    return np.bincount(sources * size + targets, rates, size * size).reshape(size, size).astype(float)


def small_stationary(rates: Floats) -> Floats | None:
    """A stationary vector, or None if it spans more than floating point holds."""
    with np.errstate(all="ignore"):
        vector = np.concatenate([[1.0], rates[0, 1:] @ fundamental(rates[1:, 1:], rates[1:, 0])])
        vector /= vector.max()
    return vector if vector.min() > _RAREST else None
