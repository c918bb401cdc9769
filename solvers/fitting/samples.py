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
    after: Floats | None = None  # a failure came between this age and its time; the same if it is dated exactly

    @property
    def failures(self) -> float:
        return float(self.counts @ self.failed)

    @property
    def last_working(self) -> Floats:
        """The age that each unit is known to have reached."""
        return self.times if self.after is None else np.where(self.failed, self.after.clip(self.entries), self.times)

    @property
    def in_interval(self) -> Mask:
        """The failures that are not dated exactly."""
        return self.last_working < self.times

    @property
    def complete(self) -> bool:
        return bool(self.failed.all() and not self.entries.any() and not self.in_interval.any())

    def where(self, kept: Mask) -> Lives:
        return self if kept.all() else Lives._make(column if column is None else column[kept] for column in self)

    def since(self, location: float) -> Lives:
        """Counted from an age before which nothing can fail."""
        moved = self._replace(times=self.times - location, entries=np.maximum(self.entries - location, 0))
        if self.after is not None:
            moved = moved._replace(after=np.maximum(self.after - location, 0))
        return moved.where(moved.times > 0)

    def likelihood(self) -> Callable[[Law], float]:
        """A law's log-likelihood: the sum of log f(failure) - H(suspension) + H(entry).

        A failure between a and b has log(R(a) - R(b)) = -H(a) + log(1 - exp(H(a) - H(b))), which holds in both tails.
        """
        within, reached, late = self.in_interval, self.last_working, self.entries > 0
        exact = self.failed & ~within
        times, counts, outlived = self.times[exact], self.counts[exact], ~exact & (reached > 0)
        ages = np.append(reached[outlived], self.entries[late])
        weights = np.append(-self.counts[outlived], self.counts[late])
        ends, found = np.append(reached[within], self.times[within]), self.counts[within]

        @quiet
        def of_law(law: Law) -> float:
            total = float(counts @ law.log_density(times)) if len(times) else 0.0
            if len(ages):
                total += float(weights @ law.cumulative_hazard(ages))
            if len(found):
                before, by = law.cumulative_hazard(ends).reshape(2, -1)
                total += float(found @ np.log(-np.expm1(before - by)))
            return total if math.isfinite(total) else -math.inf

        return of_law
