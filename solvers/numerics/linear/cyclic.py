"""Cyclic reduction of a long, thin chain: every other level of it can be eliminated at the same time."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from smod.solvers.numerics.arrays import Floats, Indices

_WIDEST = 20  # states in a level; beyond, the dense front is quicker
_MOST_HUBS = 8
_LONGEST_STAY = 1e100  # in moves: a level that is left more rarely holds the mass, and must stay to the end


def alternate_levels(chain: scipy.sparse.csr_array) -> tuple[Indices, scipy.sparse.csr_array] | None:
    """The states of every other level, and the expected visits among them before their level is left.

    None if the chain, in the order given, is not thin.
    """
    size = chain.shape[0]
    rows, columns = np.repeat(np.arange(size, dtype=np.int32), np.diff(chain.indptr)), chain.indices
    hubs = np.zeros(size, bool)  # such as the states in which restarts land
    hubs[columns[np.abs(rows - columns) > 2 * _WIDEST + _MOST_HUBS]] = True
    if np.count_nonzero(hubs) > _MOST_HUBS:
        return None
    local = ~(hubs[rows] | hubs[columns]) if hubs.any() else slice(None)
    cuts = _cuts(rows[local], columns[local], size)
    levels = np.repeat(np.arange(len(cuts) - 1, dtype=np.int32), np.diff(cuts))
    chosen = (levels % 2 == 1) & ~hubs & (np.diff(cuts) <= _WIDEST)[levels]
    if np.count_nonzero(chosen) < size / 4:
        return None
    blocks, places = levels // 2, np.arange(size) - cuts[levels]
    width, count = int(places[chosen].max()) + 1, int(blocks[-1]) + 1
    own = np.flatnonzero(chosen[rows])
    sources, targets = rows[own], columns[own]
    slots = np.where(chosen[targets], places[targets], width)  # the last one is the way out
    cells = (places[sources] * (width + 1) + slots) * count + blocks[sources]
    work = np.asarray(np.bincount(cells, chain.data[own], width * (width + 1) * count), float)
    work = work.reshape(width, width + 1, count)
    states = np.full((width, count), -1)
    states[places[chosen], blocks[chosen]] = np.flatnonzero(chosen)
    work[:, width][states < 0] = 1
    visits = _fundamentals(work).transpose(2, 0, 1)
    states[:, ~(visits.max(axis=(1, 2)) < _LONGEST_STAY)] = -1
    used = states.T >= 0
    gone = states.T[used]
    if len(gone) < size / 4:
        return None
    numbers = np.cumsum(used, dtype=np.int32).reshape(used.shape) - 1
    entries = used[:, :, None] & (visits > 0)
    pointers = np.concatenate([[0], np.cumsum(entries.sum(axis=2)[used])]).astype(np.int32)
    indices = np.broadcast_to(numbers[:, None, :], entries.shape)[entries]
    return gone, scipy.sparse.csr_array((visits[entries], indices, pointers), shape=(len(gone), len(gone)))


def _cuts(rows: Indices, columns: Indices, size: int) -> Indices:
    """Where each level starts, so that no move skips a level."""
    farthest = np.arange(1, size + 1, dtype=np.int32)
    np.maximum.at(farthest, np.minimum(rows, columns), np.maximum(rows, columns))
    following = np.maximum.accumulate(farthest).tolist()
    cuts = [0, 1]
    while cuts[-1] < size:
        cuts.append(following[cuts[-1] - 1] + 1)
    return np.minimum(cuts, size)


def _fundamentals(rates: Floats) -> Floats:
    """`dense.fundamental` of many blocks, which lie along the last axis with their leak as a last column."""
    width, _, count = rates.shape
    work = np.concatenate([rates, np.zeros((width, width, count))], axis=1)
    with np.errstate(all="ignore"):
        for k, row in enumerate(work):
            row[width + 1 + k] = 1
            live = slice(k + 1, width + 2 + k)
            row[live] /= row[k + 1 : width + 1].sum(axis=0)
            for other in range(width):
                if other != k:
                    work[other, live] += work[other, k] * row[live]
    return work[:, width + 1 :]
