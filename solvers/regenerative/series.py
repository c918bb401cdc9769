"""The kernel of a large period as a map on vectors, by uniformisation: b and s are never formed."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse

from smod.compiler.arrays import Floats
from smod.compiler.laws import Law
from smod.solvers.linear.elimination import without_diagonal
from smod.solvers.regenerative import quadrature
from smod.solvers.regenerative.periods import Period

_MOST_WEIGHTS = 2e8


class TooStiffError(Exception):
    def __init__(self, steps: float) -> None:
        super().__init__(steps)
        self.steps = steps


class Series:
    def __init__(self, period: Period, negligible: float, most_work: float) -> None:
        """Numbers of jumps less likely than `negligible` are left out. `most_work` limits one pass."""
        self.period = period
        rates = without_diagonal(scipy.sparse.csr_array(period.rates, copy=True))
        outflow = rates.sum(axis=1) + period.leak
        rate = 1.02 * float(outflow.max()) or 1.0
        self._jumps = scipy.sparse.csr_array((rates + scipy.sparse.diags_array(rate - outflow)) / rate)
        self._moves = self._jumps.T.tocsr()
        numbers, self._choice = np.unique(period.draws.choice, return_inverse=True)
        most = min(most_work / (self._jumps.nnz + 5000), _MOST_WEIGHTS / len(numbers))
        found = [_jump_counts(period.draws.laws[number], rate, negligible, most) for number in numbers]
        self._counts = np.zeros((max(len(counts) for counts, _ in found), len(found)))  # by jumps, then law
        for column, (counts, _) in zip(self._counts.T, found, strict=True):
            column[: len(counts)] = counts
        self._waits = (np.cumsum(self._counts[::-1], axis=0)[::-1][1:]) / rate
        self.error = max(error for _, error in found) + 2e-16 * math.sqrt(len(self._counts))
        self.is_leaky = bool(period.leak.any())

    def _mixed(self, weights: Floats, masses: Floats) -> Floats:
        """The sum over k of (masses * weights[k]) P^k, by Horner's rule, so that all laws share one pass."""
        entries, size = self.period.draws.entries, len(self.period.timed)
        start = np.bincount(entries, masses, size)
        found = np.zeros(size)
        for row in weights[::-1]:
            found = self._moves @ found
            if row.any():
                found += row[0] * start if len(row) == 1 else np.bincount(entries, masses * row[self._choice], size)
        return found

    def times(self, masses: Floats) -> Floats:
        return self._mixed(self._waits, masses)

    def arrivals(self, masses: Floats) -> Floats:
        if self._counts.shape[1] > 1 or not self.is_leaky:
            times = self.times(masses) if self.is_leaky else np.zeros(len(self.period.timed))
            return self.period.arrivals(self._mixed(self._counts, masses), times)
        # With one law, b and s can share their powers.
        power = np.bincount(self.period.draws.entries, masses, len(self.period.timed))
        ends, times = self._counts[0, 0] * power, np.zeros(len(power))
        for count, wait in zip(self._counts[1:, 0], self._waits[:, 0], strict=True):
            times += wait * power
            power = self._moves @ power
            if count:
                ends += count * power
        return self.period.arrivals(ends, times)

    def completion(self) -> Floats:
        """For each draw, the probability that its clock expires."""
        staying, found = np.ones(len(self.period.timed)), np.zeros(len(self._choice))
        if not self.is_leaky:
            return found + 1
        for row in self._counts:
            if row.any():
                found += row[self._choice] * staying[self.period.draws.entries]
            staying = self._jumps @ staying
        return found


def _jump_counts(law: Law, rate: float, negligible: float, most: float) -> tuple[Floats, float]:
    """The law of the number of Poisson events before the clock expires."""
    rule = quadrature.rule(law, rate, 10**9, negligible)
    depth = -math.log(negligible)
    means = rate * rule.times
    spreads = np.sqrt(2 * depth * means)
    lows, highs = np.maximum(means - spreads, 0), means + spreads + depth
    if highs.max() > most:
        raise TooStiffError(float(highs.max()))
    counts = np.zeros(int(highs.max()) + 2)
    for mean, weight, low, high in zip(means, rule.weights, lows.astype(int), highs.astype(int) + 2, strict=True):
        # Ratios outwards from the mode, since exp(k log m - m - lgamma) loses digits for large means.
        mode = int(mean)
        above = np.cumprod(mean / np.arange(mode + 1, high))
        below = np.cumprod(np.arange(mode, low, -1) / (mean or 1))
        poisson = np.concatenate([below[::-1], [1], above])
        counts[low:high] += weight * poisson / poisson.sum()
    tails = np.cumsum(counts[::-1])[::-1]
    return counts[: max(np.count_nonzero(tails > negligible * min(tails[1], 1)), 2)], rule.error
