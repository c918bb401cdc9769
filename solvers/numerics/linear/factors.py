"""Sparse LU factors of a chain's balance equations. They subtract, so they only guide an iteration."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from smod.solvers.numerics.arrays import Floats
from smod.solvers.numerics.linear.sweeps import Map

_HUB, _MOST_HUBS = 500, 64  # links, and states with more


def balancing(rates: scipy.sparse.csr_array, busiest: int) -> Map:
    """From an imbalance at each state to its correction. A leak at the busiest state makes the equations regular."""
    outflow = rates.sum(axis=1)
    outflow[busiest] *= 2
    matrix = scipy.sparse.csc_array((scipy.sparse.diags_array(outflow) - rates).T)
    # A restart that every state leads to would fill the factors, so such hubs are solved apart.
    degrees = np.diff(matrix.indptr) + np.bincount(matrix.indices, minlength=matrix.shape[0])
    hubs = np.argsort(-degrees)[: min(np.count_nonzero(degrees > _HUB), _MOST_HUBS)]
    if not len(hubs):
        return _inverse(matrix)
    rest = np.setdiff1d(np.arange(len(degrees)), hubs)
    within = _inverse(matrix[:, rest][rest].tocsc())
    into_hubs, from_hubs = matrix[:, rest][hubs], within(matrix[:, hubs][rest].toarray())
    among_hubs = np.linalg.pinv(matrix[:, hubs][hubs].toarray() - into_hubs @ from_hubs, rtol=0)

    def solve(imbalance: Floats) -> Floats:
        correction, direct = np.empty(len(imbalance)), within(imbalance[rest])
        correction[hubs] = among_hubs @ (imbalance[hubs] - into_hubs @ direct)
        correction[rest] = direct - from_hubs @ correction[hubs]
        return correction

    return solve


def _inverse(matrix: scipy.sparse.csc_array) -> Map:
    """In the default order: minimum degree fills less on a plain grid, but can take ten times longer on others."""
    return splu(matrix, diag_pivot_thresh=0).solve
