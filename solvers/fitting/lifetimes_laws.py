"""Observed lives, and the laws that may be fitted to them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from smod.compiler.expressions.arrays import Floats, Mask

PARAMETERS = {
    "weibull": ("shape", "scale"),
    "gamma": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "exponential": ("rate",),
}
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_TENTH = float(scipy.special.ndtri(0.1))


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


def log_survival(law: str, values: Mapping[str, Any], times: Floats) -> Floats:
    """The values may be columns, one for each row of the times."""
    with np.errstate(all="ignore"):
        if law == "exponential":
            found = -values["rate"] * times
        elif law == "weibull":
            found = -((np.maximum(times - values.get("location", 0), 0) / values["scale"]) ** values["shape"])
        elif law == "gamma":
            found = np.log(scipy.special.gammaincc(values["shape"], times / values["scale"]))
        else:
            found = scipy.special.log_ndtr((values["mu"] - np.log(times)) / values["sigma"])
    return np.asarray(found, float)


def _log_density(law: str, values: Mapping[str, float], times: Floats) -> Floats:
    if law == "exponential":
        return np.asarray(np.log(values["rate"]) - values["rate"] * times)
    if law == "lognormal":
        logs = np.log(times)
        squares = ((logs - values["mu"]) / values["sigma"]) ** 2
        return np.asarray(-squares / 2 - logs - np.log(values["sigma"]) - _LOG_ROOT_TWO_PI)
    shape, scale = values["shape"], values["scale"]
    scaled = (times - values.get("location", 0)) / scale
    powers = scipy.special.xlogy(shape - 1, scaled) - np.log(scale)
    if law == "gamma":
        return np.asarray(powers - scaled - scipy.special.gammaln(shape))
    return np.where(scaled < 0, -math.inf, powers + np.log(shape) - scaled**shape)


def log_likelihood(law: str, values: Mapping[str, float], lives: Lives) -> float:
    failed, late = lives.failed, lives.entries > 0
    with np.errstate(all="ignore"):
        total = float(
            lives.counts[failed] @ _log_density(law, values, lives.times[failed])
            + lives.counts[~failed] @ log_survival(law, values, lives.times[~failed])
            - lives.counts[late] @ log_survival(law, values, lives.entries[late])
        )
    return total if math.isfinite(total) else -math.inf


def mean_and_b10(law: str, values: Mapping[str, float]) -> Floats:
    """B10 is the age by which a tenth of the units have failed."""
    hazard = -math.log(0.9)
    with np.errstate(all="ignore"):
        if law == "exponential":
            return np.asarray(np.array([1, hazard]) / values["rate"])
        if law == "lognormal":
            return np.asarray(np.exp(values["mu"] + values["sigma"] * np.array([values["sigma"] / 2, _TENTH])))
        shape, scale = values["shape"], values["scale"]
        if law == "gamma":
            return np.asarray(scale * np.array([shape, scipy.special.gammaincinv(shape, 0.1)]))
        factors = np.array([scipy.special.gamma(1 + 1 / shape), hazard ** (1 / shape)])
        return np.asarray(values.get("location", 0) + scale * factors)
