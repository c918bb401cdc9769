"""Subtraction-free elimination of a sparse chain: whole levels or independent sets first, then a front."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from smod.solvers.numerics.arrays import Floats, Indices
from smod.solvers.numerics.linear import frontal

_SMALLEST_PIVOT = 1e-100  # a state that is left more rarely holds the mass, and must stay to the end
_LONG = 2000  # states, from which cyclic reduction pays
_CHEAP_PLAN, _CHEAP_RETRY = 1e9, 1e11  # operations that are not worth a reordering, and that a second try may add
_NEGLIGIBLE = 1e-40  # entry of a power, far below the rounding of any sum that it would join
_DIVERGENT = 1e6  # entry of a power, from which its series is given up
_REORDER_LIMIT = 1_000_000  # entries; beyond, reordering costs as much as iterating
_WIDEST = 20  # states in a level; beyond, the dense front is quicker
_MOST_HUBS = 8
_LONGEST_STAY = 1e100  # in moves: a level that is left more rarely holds the mass, and must stay to the end


class Elimination:
    """Plans the elimination of an irreducible chain, so that its price is known before it is paid."""

    def __init__(self, rates: scipy.sparse.csr_array, long: int = _LONG) -> None:
        """`rates` has no diagonal."""
        self._outflow = rates.sum(axis=1)
        chances = rates.data / np.repeat(self._outflow + (self._outflow == 0), np.diff(rates.indptr))
        self._jumps = scipy.sparse.csr_array((chances, rates.indices, rates.indptr), shape=rates.shape)
        self._rounds: list[tuple[Indices, Indices, scipy.sparse.csr_array]] = []
        reduced = self._jumps
        while reduced.shape[0] > long and (levels := alternate_levels(reduced)):
            reduced = self._remove(reduced, *levels)
        while reduced.shape[0] > 2 * frontal.BLOCK and (scattered := _independent_set(reduced)):
            reduced = self._remove(reduced, *scattered)
        self._reduced = reduced.tocoo()
        self._plan = _best_plan(reduced, self._reduced)

    def affordable(self, operations: float, entries: float) -> bool:
        return self._plan.operations <= operations and self._plan.entries <= entries

    def _remove(
        self, chain: scipy.sparse.csr_array, gone: Indices, stays: scipy.sparse.csr_array
    ) -> scipy.sparse.csr_array:
        """`stays` has the expected visits among the states that go, before any other is reached."""
        kept = np.delete(np.arange(chain.shape[0]), gone)
        from_kept = chain[kept]
        visits = from_kept[:, gone] @ stays
        self._rounds.append((gone, kept, visits))
        return without_diagonal(from_kept[:, kept] + visits @ chain[gone][:, kept])

    def stationary(self) -> Floats | None:
        """A stationary vector, or None if its values lie further apart than floating point can follow."""
        vector = frontal.stationary(self._reduced, self._plan, frontal.BLOCK)
        if vector is None:
            vector = self._cautiously()
        else:
            for gone, kept, visits in reversed(self._rounds):
                whole = np.empty(len(gone) + len(kept))
                whole[kept], whole[gone] = vector, vector @ visits
                vector = whole / whole.max()
        if vector is None:
            return None
        vector = vector * (self._outflow[self._outflow > 0].min(initial=1.0) / (self._outflow + (self._outflow == 0)))
        return np.asarray(vector / vector.max())

    def _cautiously(self) -> Floats | None:
        """From either end, with blocks too short for their products to overflow."""
        chain = self._jumps.tocoo()
        forward = np.arange(chain.shape[0])
        for block in (frontal.BLOCK, 8, 1):
            for order in (forward[::-1], forward):
                plan = frontal.plan(chain, order)
                affordable = plan.operations * frontal.BLOCK / block < 4 * self._plan.operations + _CHEAP_RETRY
                if affordable and (vector := frontal.stationary(chain, plan, block)) is not None:
                    return vector
        return None


def _independent_set(chain: scipy.sparse.csr_array) -> tuple[Indices, scipy.sparse.csr_array] | None:
    """Many states, no two of them neighbours, that cause little fill; and the visits that each gets in a row."""
    size = chain.shape[0]
    leaving, entering = np.diff(chain.indptr).astype(float), np.bincount(chain.indices, minlength=size)
    fill = leaving * entering - leaving - entering
    if np.count_nonzero(fill <= 4) < size / 4:
        return None
    pivots = chain.sum(axis=1)
    rows = np.repeat(np.arange(size), np.diff(chain.indptr))
    rank = fill + np.random.default_rng(0).random(size)
    rank[(fill > 4) | (pivots < _SMALLEST_PIVOT)] = np.inf
    chosen = rank < np.inf
    chosen[np.where(rank[rows] > rank[chain.indices], rows, chain.indices)] = False
    if np.count_nonzero(chosen) < size / 16:
        return None
    return np.flatnonzero(chosen), scipy.sparse.diags_array(1 / pivots[chosen], format="csr")


def _best_plan(chain: scipy.sparse.csr_array, entries: scipy.sparse.coo_array) -> frontal.Plan:
    """States come in breadth-first order, so the reverse is a band that ends at the likeliest states."""

    def planned(order: Indices) -> frontal.Plan:
        # A state that underflow has made absorbing must come last.
        stuck = np.diff(chain.indptr)[order] == 0
        return frontal.plan(entries, np.concatenate([order[~stuck], order[stuck]]))

    banded = planned(np.arange(chain.shape[0])[::-1])
    if banded.operations <= _CHEAP_PLAN or chain.nnz > _REORDER_LIMIT:
        return banded
    narrow = planned(_narrow_order(chain))
    return narrow if narrow.operations < banded.operations / 2 else banded


def _narrow_order(chain: scipy.sparse.csr_array) -> Indices:
    links = (chain + chain.T).tocsr()
    degrees = np.diff(links.indptr)
    hubs = degrees > 10 * degrees.mean()
    rest = np.flatnonzero(~hubs)
    return np.concatenate([rest[reverse_cuthill_mckee(links[rest][:, rest], True)], np.flatnonzero(hubs)])


def without_diagonal(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """Changes the matrix in place."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    matrix.data[rows == matrix.indices] = 0
    matrix.eliminate_zeros()
    return matrix


def neumann_sum(
    start: Any, jumps: Any, negligible: float = _NEGLIGIBLE, doublings: int = 64, leak: Floats | None = None
) -> Any:
    """start (I + P + P^2 + ...) as start (I + P)(I + P^2)(I + P^4)..., dense or sparse, until a power is negligible.

    None if none is. Unlike pivoting, this keeps rare entries clear of the rounding of common ones. With `leak`,
    each row's chance of leaving, the powers are rescaled to lose just that, so a rare way out keeps its digits.
    """
    for _ in range(doublings):
        if not negligible <= (largest := abs(jumps).max()) < _DIVERGENT:
            break
        if leak is not None:
            totals = jumps.sum(axis=1) + leak
            jumps, leak = jumps / totals[:, None], leak / totals
            leak = leak + jumps @ leak
        start, jumps = start + start @ jumps, jumps @ jumps
    return start if largest < negligible else None


def alternate_levels(chain: scipy.sparse.csr_array) -> tuple[Indices, scipy.sparse.csr_array] | None:
    """The states of every other level, and the expected visits among them before their level is left.

    This is cyclic reduction: those levels can all go at once. None if the chain, in the order given, is not thin.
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
