"""A large period as a chain that jumps at the events of a Poisson process, and how many a clock lets it make."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from smod.compiler.expressions.arrays import Floats
from smod.compiler.laws.law import Law
from smod.solvers.engines.states.regenerative import quadrature
from smod.solvers.engines.states.regenerative.periods import Period
from smod.solvers.numerics.linear.elimination import without_diagonal

UNLIKELY = 1e-30  # numbers of jumps less likely than this are left out, until a tiny answer needs them
_ANY_DEPTH = 10**9
_FEW_DIAGONALS = 16
_DEEP = 500  # jumps, from which a search of the graph is quicker than making them


class TooStiffError(Exception):
    def __init__(self, steps: float) -> None:
        super().__init__(steps)
        self.steps = steps


class Counts(NamedTuple):
    chances: Floats  # of each number of jumps; the last also stands for all greater ones
    excess: float  # the mean time that the clock runs after that many jumps, when the chain has settled
    error: float
    fewest: int  # jumps that have any chance


class Uniformised:
    def __init__(self, period: Period, negligible: float, most_jumps: float) -> None:
        """Numbers of jumps less likely than `negligible` are left out."""
        rates = without_diagonal(scipy.sparse.csr_array(period.rates, copy=True))
        self.outflow: Floats = rates.sum(axis=1) + period.leak
        self.rate = float(self.outflow.max()) or 1.0
        self.moves = scipy.sparse.csr_array(rates / self.rate)
        self.stays: Floats = (self.rate - self.outflow) / self.rate
        self._leaking = period.leak > 0
        self._negligible = negligible
        self._depth = -math.log(negligible)
        laws = [period.draws.laws[number] for number in np.unique(period.draws.choice)]
        needed = max(float(self._window(self._rule(law).times[-1:])[1][0]) for law in laws)
        # A long tail needs following only until the chain has left the period, or come to rest.
        typical = max(law.mean if law.mean > 0 else 0 for law in laws) * self.rate + self._depth
        limit = min(needed, most_jumps)
        settled = self._settling(int(limit)) if needed > min(5 * typical, most_jumps) else None
        if settled is None and needed > most_jumps:
            raise TooStiffError(needed)
        self.longest = settled or int(needed)

    @functools.cached_property
    def jumps(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(self.moves + scipy.sparse.diags_array(self.stays))

    def _rule(self, law: Law) -> quadrature.Rule:
        return quadrature.rule(law, self.rate, _ANY_DEPTH, self._negligible)

    def _window(self, times: Floats) -> tuple[Floats, Floats]:
        """Bernstein's bounds on the number of jumps."""
        means = self.rate * times
        spreads = np.sqrt(2 * self._depth * means)
        return np.maximum(means - spreads, 0), means + spreads + self._depth + 2

    def _settling(self, limit: int) -> int | None:
        """The number of jumps after which the chain is almost surely out of the period or absorbed."""
        moving = (self.outflow > 0).astype(float)
        if limit > _DEEP and self._depth_of_chain() > limit:
            return None
        for count in range(limit):
            if count % 16 == 15:
                if moving.max() < self._negligible:
                    return count
                moving[moving < self._negligible * 1e-8] = 0  # subnormal numbers are slow
            moving = self.jumps @ moving
        return None

    def _depth_of_chain(self) -> float:
        """The most jumps that any state needs, by its shortest way out of the period or to rest."""
        from scipy.sparse.csgraph import dijkstra

        ends = np.flatnonzero(self._leaking | (self.outflow == 0))
        if not len(ends):
            return math.inf
        backwards: Any = self.moves.T
        return float(dijkstra(backwards, indices=ends, unweighted=True, min_only=True).max())

    def counts(self, law: Law) -> Counts:
        rule = self._rule(law)
        lows, highs = self._window(rule.times)
        last = self.longest
        near = lows < last
        chances = np.zeros(max(int(highs[near].max(initial=0)), 0 if near.all() else last) + 1)
        for time, weight, low, high in zip(
            rule.times[near], rule.weights[near], lows[near].astype(int), highs[near].astype(int), strict=True
        ):
            chances[low:high] += weight * poisson(self.rate * time, low, high)
        beyond = chances[last + 1 :]
        excess = beyond @ np.arange(1, len(beyond) + 1) / self.rate
        excess += rule.weights[~near] @ (rule.times[~near] - last / self.rate)
        chances[last : last + 1] += beyond.sum() + rule.weights[~near].sum()
        tails = np.cumsum(chances[last::-1])[::-1]
        kept = max(np.count_nonzero(tails > self._negligible * min(tails[1], 1)), 2)
        return Counts(chances[:kept] / tails[0], float(excess), rule.error, int((chances[:kept] > 0).argmax()))


def poisson(mean: float, low: int, high: int) -> Floats:
    """By ratios outwards from the mode, since exp(k log m - m - lgamma) loses digits for large means."""
    mode = int(mean)
    above = np.cumprod(mean / np.arange(mode + 1, high))
    below = np.cumprod(np.arange(mode, low, -1) / (mean or 1))
    found = np.concatenate([below[::-1], [1], above])
    return np.asarray(found / found.sum())


def for_products(matrix: Any) -> Any:
    """A narrow band multiplies about twice as fast when it is stored by diagonals."""
    entries = scipy.sparse.coo_array(matrix)
    offsets = entries.col - entries.row
    if len(offsets) and (width := int(np.ptp(offsets)) + 1) <= min(_FEW_DIAGONALS, 2 * len(offsets) / matrix.shape[0]):
        lowest, size = int(offsets.min()), matrix.shape[0]
        data = np.bincount((offsets - lowest).astype(np.int64) * size + entries.col, entries.data, width * size)
        return scipy.sparse.dia_array((data.reshape(width, size), lowest + np.arange(width)), shape=matrix.shape)
    return scipy.sparse.csr_array(matrix)
