"""Nearly closed classes, and the correction of their masses (Koury, McAllister and Stewart, 1984)."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from smod.solvers.numerics.accuracy import TINY
from smod.solvers.numerics.arrays import Floats, Indices
from smod.solvers.numerics.linear.elimination import Elimination, without_diagonal
from smod.solvers.numerics.linear.sweeps import Map

_WEAK = (1e-2, 1e-3, 1e-5, 1e-8)  # shares of a state's outflow below which a move counts as rare
_MOST_BLOCKS = 2000


def basins(rates: scipy.sparse.csr_array) -> Indices | None:
    """For each state, the class that it falls into by frequent moves; None if all fall into one."""
    entries = rates.tocoo()
    shares = entries.data / rates.sum(axis=1)[entries.row]
    for weak in _WEAK:
        sources, targets = entries.row[shares >= weak], entries.col[shares >= weak]
        backwards = scipy.sparse.csr_array((np.ones(len(sources)), (targets, sources)), shape=rates.shape)
        count, labels = connected_components(backwards, connection="strong")
        closed = np.ones(count, bool)
        closed[labels[sources[labels[sources] != labels[targets]]]] = False
        if closed.sum() < 2:
            return None
        if closed.sum() <= _MOST_BLOCKS:
            cores = np.flatnonzero(closed[labels])
            nearest = dijkstra(backwards, indices=cores, unweighted=True, min_only=True, return_predecessors=True)[2]
            return np.asarray((np.cumsum(closed) - 1)[labels[nearest]])
    return None


def rebalancing(rates: scipy.sparse.csr_array, blocks: Indices) -> Map:
    """The map that gives each block the mass at which the flows between blocks balance."""
    entries = rates.tocoo()
    crossing = blocks[entries.row] != blocks[entries.col]
    sources, weights = entries.row[crossing], entries.data[crossing]
    places = (blocks[sources], blocks[entries.col[crossing]])
    count = int(blocks.max()) + 1

    def rebalance(x: Floats) -> Floats:
        x = np.maximum(x, TINY)
        within = x / np.bincount(blocks, x)[blocks]
        coupling = scipy.sparse.csr_array((within[sources] * weights, places), shape=(count, count))
        masses = Elimination(without_diagonal(coupling)).stationary()
        return x if masses is None else within * masses[blocks]

    return rebalance
