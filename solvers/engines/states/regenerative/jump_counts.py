"""How many jumps the uniformised chain of a large period makes before a clock expires."""

import math
from typing import Any, NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.laws.law import Law
from smod.solvers.engines.states import time_rules
from smod.solvers.engines.states.regenerative.periods import Period
from smod.solvers.numerics.quadrature import Rule
from smod.solvers.numerics.uniformisation import Uniformised, poisson, poisson_window
from smod.statelang.errors import NoAnswerError

UNLIKELY = 1e-30  # numbers of jumps less likely than this are left out, until a tiny answer needs them
_ANY_DEPTH = 10**9  # stands for the number of states, which is not known to limit the jumps
_DROPPED = 1e-8  # of what is negligible: many such losses still add up to less
_DEEP = 500  # jumps, from which a search of the graph is quicker than making them


class TooStiffError(NoAnswerError):
    """A clock spans too many jumps."""


class Counts(NamedTuple):
    chances: Floats  # of each number of jumps; the last also stands for all greater ones
    excess: float  # the mean time that the clock runs after that many jumps, when the chain has settled
    error: float
    fewest: int  # jumps that have any chance


class JumpCounter(Uniformised):
    def __init__(self, period: Period, negligible: float, most_jumps: float) -> None:
        """Numbers of jumps less likely than `negligible` are left out."""
        super().__init__(period.rates, period.leak)
        self._leaking = period.leak > 0
        self._negligible = negligible
        self._depth = -math.log(negligible)
        laws = period.draws.used_laws()
        needed = max(float(poisson_window(self.rate * self._rule(law).times[-1], self._depth)[1]) for law in laws)
        # A long tail needs following only until the chain has left the period, or come to rest.
        typical = max(law.mean if law.mean > 0 else 0 for law in laws) * self.rate + self._depth
        limit = min(needed, most_jumps)
        settled = self._settling(int(limit)) if needed > min(5 * typical, most_jumps) else None
        if settled is None and needed > most_jumps:
            cause = f"an interval or age spans up to {needed:.1e} of the fastest transitions, too many to follow over"
            fix = "make very fast steps 'immediately', or use an exponential law"
            raise TooStiffError(f"{cause} {len(period.timed):,} states", fix=fix)
        self.longest = settled or int(needed)

    def _rule(self, law: Law) -> Rule:
        return time_rules.rule(law, self.rate, _ANY_DEPTH, self._negligible)

    def _settling(self, limit: int) -> int | None:
        """The number of jumps after which the chain is almost surely out of the period or absorbed."""
        moving = (self.outflow > 0).astype(float)
        if limit > _DEEP and self._depth_of_chain() > limit:
            return None
        for count in range(limit):
            if count % 16 == 15:
                if moving.max() < self._negligible:
                    return count
                moving[moving < self._negligible * _DROPPED] = 0  # subnormal numbers are slow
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
        """The mixed Poisson law: P(k) is the integral of Poisson(k; q t) over the law of t."""
        rule = self._rule(law)
        lows, highs = poisson_window(self.rate * rule.times, self._depth)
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
