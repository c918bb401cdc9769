"""The base of the laws that know their tails and quantiles rather than their cumulative hazard."""

import math

import numpy as np

from smod.compiler.laws.law import Floats, Law, UnknownTailError

FAINT = 1e-280  # a survival below this is about to underflow
_EARLY = 0.99  # the logarithm of a survival above this has lost two digits


class LawByTails(Law):
    """A subclass gives `cdf`, `survival`, both quantiles, and `hazard`."""

    def cumulative_hazard(self, ages: Floats) -> Floats:
        left = self.survival(ages)
        hazards = np.asarray(-np.log(left))
        if (early := left > _EARLY).any():
            hazards[early] = -np.log1p(-self.cdf(ages[early]))
        if (far := (left < FAINT) & (ages < self.support[1])).any():
            hazards[far] = self._far_cumulative_hazard(ages[far])
        return hazards

    def _far_cumulative_hazard(self, ages: Floats) -> Floats:
        """Where the survival is faint."""
        raise UnknownTailError("the unit gets older than the tail of its life law can be computed")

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
