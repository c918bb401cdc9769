"""The kernel of a large period as a map on vectors, by uniformisation: b and s are never formed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg.blas import daxpy

from smod.compiler.expressions.arrays import Floats
from smod.solvers.engines.states.regenerative.jump_counts import JumpCounter
from smod.solvers.engines.states.regenerative.periods import Period
from smod.solvers.numerics.accuracy import EPSILON

_MOST_WEIGHTS = 2e8  # floats kept, over all laws
_FEW_DIAGONALS = 16  # up to which storing by diagonals is quicker
_STEP_OVERHEAD = 5000  # what a product costs on the smallest chain, in entries


class Series:
    def __init__(self, period: Period, negligible: float, most_work: float) -> None:
        """Numbers of jumps less likely than `negligible` are left out. `most_work` limits one pass."""
        self.period = period
        numbers, self._choice = np.unique(period.draws.choice, return_inverse=True)
        entries = int((period.rates != 0).sum()) + len(period.timed)
        most_jumps = min(most_work / (entries + _STEP_OVERHEAD), _MOST_WEIGHTS / len(numbers))
        chain = JumpCounter(period, negligible, most_jumps)
        self._jumps, self._moves = _for_products(chain.jumps), _for_products(chain.jumps.T)
        by_law = [chain.counts(period.draws.laws[number]) for number in numbers]
        self._counts = np.zeros((max(len(counts.chances) for counts in by_law), len(by_law)))  # by jumps, then law
        for column, counts in zip(self._counts.T, by_law, strict=True):
            column[: len(counts.chances)] = counts.chances
        waits = np.cumsum(self._counts[::-1], axis=0)[::-1][1:] / chain.rate
        self._waits = np.concatenate([waits, [[counts.excess for counts in by_law]]])
        self.error = max(counts.error for counts in by_law) + EPSILON * math.sqrt(len(self._counts))
        self.is_leaky = bool(period.leak.any())

    def _mixed(self, weights: Floats, masses: Floats) -> Floats:
        """The sum over k of (masses * weights[k]) P^k, by Horner's rule, so that all laws share one pass."""
        entries, size = self.period.draws.entries, len(self.period.timed)
        start = np.bincount(entries, masses, size)
        total = np.zeros(size)
        for row in weights[::-1]:
            total = self._moves @ total
            if len(row) == 1:
                total = daxpy(start, total, a=row[0])
            elif row.any():
                total += np.bincount(entries, masses * row[self._choice], size)
        return total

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
        staying, chances = np.ones(len(self.period.timed)), np.zeros(len(self._choice))
        if not self.is_leaky:
            return chances + 1
        if self._counts.shape[1] == 1:
            mixed = np.zeros(len(staying))
            for count in self._counts[::-1, 0]:
                mixed = self._jumps @ mixed
                mixed += count
            return mixed[self.period.draws.entries]
        for row in self._counts:
            if row.any():
                chances += row[self._choice] * staying[self.period.draws.entries]
            staying = self._jumps @ staying
        return chances


def _for_products(matrix: Any) -> Any:
    """A narrow band multiplies about twice as fast when it is stored by diagonals."""
    entries = scipy.sparse.coo_array(matrix)
    offsets = entries.col - entries.row
    if len(offsets) and (width := int(np.ptp(offsets)) + 1) <= min(_FEW_DIAGONALS, 2 * len(offsets) / matrix.shape[0]):
        lowest, size = int(offsets.min()), matrix.shape[0]
        data = np.bincount((offsets - lowest).astype(np.int64) * size + entries.col, entries.data, width * size)
        return scipy.sparse.dia_array((data.reshape(width, size), lowest + np.arange(width)), shape=matrix.shape)
    return scipy.sparse.csr_array(matrix)
