"""The Gauss-Seidel sweep of a chain, as a positive linear map whose fixed point is stationary."""

import functools
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse

from smod.compiler.expressions.arrays import Floats, Mask

Map = Callable[[Floats], Floats]


class GaussSeidel:
    def __init__(self, inflow: scipy.sparse.csr_array, implicit: tuple[Mask, Map] | None = None) -> None:
        """`inflow[j, i]` is the rate from i to j.

        The states marked by `implicit` have no entries there: a map gives where their mass goes next.
        """
        size = inflow.shape[0]
        rows = np.repeat(np.arange(size, dtype=inflow.indices.dtype), np.diff(inflow.indptr))
        self._earlier = _part(inflow, inflow.indices < rows)
        self._later = _part(inflow, inflow.indices > rows)
        ones = np.ones(size)
        self.conserved: Floats = ones @ self._later  # a sweep keeps `conserved @ x`
        if implicit:
            self.conserved += implicit[0]
        self.outflow: Floats = self.conserved + ones @ self._earlier
        self._implicit = implicit and implicit[1]
        for part in (self._earlier, self._later):
            part.data /= np.repeat(self.outflow, np.diff(part.indptr))

    def __call__(self, x: Floats) -> Floats:
        arriving = self._later @ x
        if self._implicit:
            arriving += self._implicit(x) / self.outflow
        return self.substitute(arriving)

    def substitute(self, arriving: Floats) -> Floats:
        """Solves y = arriving + earlier @ y, and may overwrite its argument."""
        if product := _product_in_place():
            matrix = self._earlier
            product(*matrix.shape, matrix.indptr, matrix.indices, matrix.data, arriving, arriving)
            return arriving
        from scipy.sparse.linalg import spsolve_triangular

        return np.asarray(spsolve_triangular(-self._earlier, arriving, unit_diagonal=True))

    def imbalance(self, change: Floats) -> Floats:
        """The net flow into each state that makes a sweep change x by `change`."""
        return np.asarray(self.outflow * (change - self._earlier @ change))


def _part(matrix: scipy.sparse.csr_array, kept: Mask) -> scipy.sparse.csr_array:
    places = np.flatnonzero(kept)
    pointers = places.searchsorted(matrix.indptr).astype(matrix.indptr.dtype)
    return scipy.sparse.csr_array((matrix.data.take(places), matrix.indices.take(places), pointers), shape=matrix.shape)


@functools.cache
def _product_in_place() -> Any:
    """scipy's own y += A @ x works row by row, so with y for x it is a triangular solve at full speed.

    scipy does not promise that, so it is tried on a small case, and the slower public solver stands by.
    """
    chain = scipy.sparse.csr_array(np.eye(9, k=-1))
    x = np.ones(9)
    try:
        product = import_module("scipy.sparse._sparsetools").csr_matvec
        product(9, 9, chain.indptr, chain.indices, chain.data, x, x)
    except (ImportError, AttributeError, TypeError, ValueError):
        return None
    return product if x.tolist() == list(range(1, 10)) else None
