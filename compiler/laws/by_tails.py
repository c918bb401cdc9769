"""The base of the laws that know their tails and quantiles rather than their cumulative hazard."""

from __future__ import annotations

import math

import numpy as np

from smod.compiler.laws.law import Floats, Law, UnknownTailError, quiet

FAINT = 1e-280  # a survival below this is about to underflow


class LawByTails(Law):
    """A subclass gives `cdf`, `survival`, both quantiles, and `hazard` or `log_density`."""

    @quiet
    def cumulative_hazard(self, ages: Floats) -> Floats:
        failed, left = self.cdf(ages), self.survival(ages)
        hazards = np.where(failed < 0.5, -np.log1p(-failed), -np.log(left))
        if (far := (left < FAINT) & (ages < self.support[1])).any():
            hazards[far] = self._far_cumulative_hazard(ages[far])
        return hazards

    def _far_cumulative_hazard(self, ages: Floats) -> Floats:
        """Where the survival is faint."""
        raise UnknownTailError("the unit gets older than the tail of its life law can be computed")

    @quiet
    def inverse_cumulative_hazard(self, hazards: Floats) -> Floats:
        early, far = hazards < math.log(2), (hazards > -math.log(FAINT)) & (self.support[1] == math.inf)
        ages = np.empty(np.shape(hazards))
        for chosen, inverse, values in (
            (early, self.quantile, -np.expm1(-hazards)),
            (~early & ~far, self.upper_quantile, np.exp(-hazards)),
            (far, super().inverse_cumulative_hazard, hazards),
        ):
            if chosen.any():
                ages[chosen] = inverse(values[chosen])
        return ages

    @quiet
    def hazard(self, ages: Floats) -> Floats:
        return np.where(ages < self.support[1], np.exp(self.log_density(ages) + self.cumulative_hazard(ages)), math.inf)
