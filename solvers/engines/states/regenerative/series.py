"""The kernel of a large period as a map on vectors, by uniformisation: b and s are never formed."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import daxpy

from smod.compiler.expressions.arrays import Floats
from smod.solvers.engines.states.regenerative.periods import Period
from smod.solvers.engines.states.regenerative.uniformisation import Uniformised, for_products

_MOST_WEIGHTS = 2e8


class Series:
    def __init__(self, period: Period, negligible: float, most_work: float) -> None:
        """Numbers of jumps less likely than `negligible` are left out. `most_work` limits one pass."""
        self.period = period
        numbers, self._choice = np.unique(period.draws.choice, return_inverse=True)
        entries = int((period.rates != 0).sum()) + len(period.timed)
        chain = Uniformised(period, negligible, min(most_work / (entries + 5000), _MOST_WEIGHTS / len(numbers)))
        self._jumps, self._moves = for_products(chain.jumps), for_products(chain.jumps.T)
        found = [chain.counts(period.draws.laws[number]) for number in numbers]
        self._counts = np.zeros((max(len(counts.chances) for counts in found), len(found)))  # by jumps, then law
        for column, counts in zip(self._counts.T, found, strict=True):
            column[: len(counts.chances)] = counts.chances
        waits = np.cumsum(self._counts[::-1], axis=0)[::-1][1:] / chain.rate
        self._waits = np.concatenate([waits, [[counts.excess for counts in found]]])
        self.error = max(counts.error for counts in found) + 2e-16 * math.sqrt(len(self._counts))
        self.is_leaky = bool(period.leak.any())

    def _mixed(self, weights: Floats, masses: Floats) -> Floats:
        """The sum over k of (masses * weights[k]) P^k, by Horner's rule, so that all laws share one pass."""
        entries, size = self.period.draws.entries, len(self.period.timed)
        start = np.bincount(entries, masses, size)
        found = np.zeros(size)
        for row in weights[::-1]:
            found = self._moves @ found
            if len(row) == 1:
                found = daxpy(start, found, a=row[0])
            elif row.any():
                found += np.bincount(entries, masses * row[self._choice], size)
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
        for count, wait in zip(self._counts[1:, 0], self._waits[:-1, 0], strict=True):
            times = daxpy(power, times, a=wait)
            power = self._moves @ power
            ends = daxpy(power, ends, a=count)
        return self.period.arrivals(ends, times)

    def completion(self) -> Floats:
        """For each draw, the probability that its clock expires."""
        staying, found = np.ones(len(self.period.timed)), np.zeros(len(self._choice))
        if not self.is_leaky:
            return found + 1
        if self._counts.shape[1] == 1:
            mixed = np.zeros(len(staying))
            for count in self._counts[::-1, 0]:
                mixed = self._jumps @ mixed
                mixed += count
            return mixed[self.period.draws.entries]
        for row in self._counts:
            if row.any():
                found += row[self._choice] * staying[self.period.draws.entries]
            staying = self._jumps @ staying
        return found
