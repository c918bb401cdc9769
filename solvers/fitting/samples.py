"""The lives and the histories that are fitted."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smod.compiler.laws.law import Law, quiet
from smod.solvers.numerics.arrays import Floats, Mask


class History(NamedTuple):
    failures: Floats  # cumulative times, ascending
    end: float  # of the observation
    entry: float = 0.0  # the age at which it began
    renewals: Floats = np.empty(0)  # the times of planned work that left the unit as good as new


class Lives(NamedTuple):
    times: Floats  # the age at the failure or the suspension
    failed: Mask
    entries: Floats  # the age at which the observation began
    counts: Floats  # of the units that share the row

    @property
    def failures(self) -> float:
        return float(self.counts @ self.failed)

    @property
    def complete(self) -> bool:
        return bool(self.failed.all() and not self.entries.any())

    def where(self, kept: Mask) -> Lives:
        return self if kept.all() else Lives(self.times[kept], self.failed[kept], self.entries[kept], self.counts[kept])

    def after(self, location: float) -> Lives:
        """Counted from an age before which nothing can fail."""
        moved = self._replace(times=self.times - location, entries=np.maximum(self.entries - location, 0))
        return moved.where(moved.times > 0)

    def likelihood(self) -> Callable[[Law], float]:
        """A law's log-likelihood: the sum of log f(failure) - H(suspension) + H(entry)."""
        failed, suspended, late = self.failed, ~self.failed, self.entries > 0
        times, counts = self.times[failed], self.counts[failed]
        ages = np.append(self.times[suspended], self.entries[late])
        weights = np.append(-self.counts[suspended], self.counts[late])

        @quiet
        def of_law(law: Law) -> float:
            total = float(counts @ law.log_density(times) + weights @ law.cumulative_hazard(ages))
            return total if math.isfinite(total) else -math.inf

        return of_law
