"""A law that the user gives as an object of scipy.stats."""

import functools
import math
from typing import Any

import numpy as np

from smod.compiler.laws.by_tails import FAINT, LawByTails
from smod.compiler.laws.law import Floats, UnknownTailError, quiet

_PROBES = np.array([1e-20, 1e-30])  # shares of the mean, so early that the cdf is in its limiting form
_SHARES = np.linspace(0, 1, 67)[1:-1]  # whose quantiles tell two laws apart


class Distribution(LawByTails):
    """A continuous law of scipy.stats: frozen, or a random variable of its newer kind."""

    smooth = False

    def __init__(self, distribution: Any) -> None:
        frozen = hasattr(distribution, "ppf")
        names = ("cdf", "sf", "ppf", "isf") if frozen else ("cdf", "ccdf", "icdf", "iccdf")
        self._cdf, self._survival, self._quantile, self._upper = (getattr(distribution, name) for name in names)
        family = getattr(getattr(distribution, "dist", distribution), "name", type(distribution).__name__)
        mean, (low, high) = float(distribution.mean()), distribution.support()
        super().__init__(mean, f"{family}(mean = {mean:g})", id(distribution))
        self._distribution, self.support = distribution, (float(low), float(high))

    @functools.cached_property
    @quiet
    def power_at_zero(self) -> float:  # type: ignore[override]
        """Only on demand, since it runs the user's code."""
        early, earlier = self.cdf(self.mean * _PROBES).tolist()
        return round(math.log(early / earlier, _PROBES[0] / _PROBES[1]), 9) if min(early, earlier) > 0 else math.inf

    def log_density(self, times: Floats) -> Floats:
        return np.asarray(self._distribution.logpdf(times))

    def hazard(self, ages: Floats) -> Floats:
        """NaN where the survival is about to underflow."""
        left = self.survival(ages)
        return np.where(left > FAINT, self.density(ages) / left, np.where(ages < self.support[1], math.nan, math.inf))

    @property
    def initial_hazard(self) -> float:
        age = self.mean * _PROBES[1:]
        return float((self.cdf(age) / age)[0]) if self.power_at_zero == 1 else super().initial_hazard

    @functools.cached_property
    def limiting_hazard(self) -> float:  # type: ignore[override]
        if self.support[1] == math.inf:
            raise UnknownTailError("the hazard of this life law is not known at great ages")
        return math.inf

    def _far_cumulative_hazard(self, ages: Floats) -> Floats:
        return super()._far_cumulative_hazard(ages) if self.support[1] == math.inf else -np.log(self.survival(ages))

    def cdf(self, times: Floats) -> Floats:
        return np.asarray(self._cdf(times))

    def survival(self, times: Floats) -> Floats:
        return np.asarray(self._survival(times))

    def quantile(self, lower_tail: Floats) -> Floats:
        return np.asarray(self._quantile(lower_tail))

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return np.asarray(self._upper(upper_tail))

    def fingerprint(self) -> object:
        return repr(self), self.mean, self.quantile(_SHARES).tolist()

    def __reduce__(self) -> tuple[Any, ...]:
        """It is told from others by an address in memory, which means nothing in another process."""
        return Distribution, (self._distribution,)
