"""Probability laws of times, and their construction from the language's named arguments."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from smod.compiler.laws.law import Fixed, Floats, Law, LawError


def _special() -> Any:
    import scipy.special

    return scipy.special


class Weibull(Law):
    def __init__(self, shape: float, scale: float) -> None:
        logarithm = math.log(scale) + math.lgamma(1 + 1 / max(shape, 1e-300))
        if logarithm > 700:
            raise LawError("shape", "large enough for a mean below 1e308")
        mean = scale * math.gamma(1 + 1 / shape) if shape > 0.01 else math.exp(logarithm)
        super().__init__(mean, f"weibull(shape = {shape:g}, scale = {scale:g})", shape, scale)
        self.shape, self.scale = shape, scale

    def cdf(self, times: Floats) -> Floats:
        return -np.expm1(-self._hazard(times))

    def survival(self, times: Floats) -> Floats:
        return np.exp(-self._hazard(times))

    def _hazard(self, times: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (times / self.scale) ** self.shape

    def quantile(self, lower_tail: Floats) -> Floats:
        return self.scale * (-np.log1p(-lower_tail)) ** (1 / self.shape)

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return self.scale * (-np.log(upper_tail)) ** (1 / self.shape)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return self.scale * generator.standard_exponential(size) ** (1 / self.shape)


class Exponential(Weibull):
    def __init__(self, rate: float) -> None:
        Law.__init__(self, 1 / rate, f"exponential(rate = {rate:g})", rate)
        self.shape, self.scale, self.rate = 1.0, 1 / rate, rate

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.exponential(self.scale, size)


class Gamma(Law):
    def __init__(self, shape: float, scale: float) -> None:
        super().__init__(shape * scale, f"gamma(shape = {shape:g}, scale = {scale:g})", shape, scale)
        self.shape, self.scale = shape, scale

    def cdf(self, times: Floats) -> Floats:
        return np.asarray(_special().gammainc(self.shape, times / self.scale))

    def survival(self, times: Floats) -> Floats:
        return np.asarray(_special().gammaincc(self.shape, times / self.scale))

    def quantile(self, lower_tail: Floats) -> Floats:
        return np.asarray(self.scale * _special().gammaincinv(self.shape, lower_tail))

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return np.asarray(self.scale * _special().gammainccinv(self.shape, upper_tail))

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.gamma(self.shape, self.scale, size)


class Lognormal(Law):
    def __init__(self, mu: float, sigma: float) -> None:
        if abs(mu + sigma * sigma / 2) > 700:
            raise LawError("mu", "the mean of the time's logarithm; for the mean time give 'mean' and 'sd'")
        text = f"lognormal(mu = {mu:g}, sigma = {sigma:g})"
        super().__init__(math.exp(mu + sigma * sigma / 2), text, mu, sigma)
        self.mu, self.sigma = mu, sigma

    def _standard(self, times: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return (np.log(times) - self.mu) / self.sigma

    def cdf(self, times: Floats) -> Floats:
        return np.asarray(_special().ndtr(self._standard(times)))

    def survival(self, times: Floats) -> Floats:
        return np.asarray(_special().ndtr(-self._standard(times)))

    def quantile(self, lower_tail: Floats) -> Floats:
        return np.asarray(np.exp(self.mu + self.sigma * _special().ndtri(lower_tail)))

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return np.asarray(np.exp(self.mu - self.sigma * _special().ndtri(upper_tail)))

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.lognormal(self.mu, self.sigma, size)


class Uniform(Law):
    def __init__(self, low: float, high: float) -> None:
        super().__init__(low / 2 + high / 2, f"uniform(low = {low:g}, high = {high:g})", low, high)
        self.low, self.high = low, high

    def cdf(self, times: Floats) -> Floats:
        return np.clip((times - self.low) / (self.high - self.low), 0, 1)

    def survival(self, times: Floats) -> Floats:
        return np.clip((self.high - times) / (self.high - self.low), 0, 1)

    def quantile(self, lower_tail: Floats) -> Floats:
        return self.low + (self.high - self.low) * lower_tail

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return self.high - (self.high - self.low) * upper_tail


class Distribution(Law):
    """A continuous law of scipy.stats: frozen, or a random variable of its newer kind."""

    smooth = False

    def __init__(self, distribution: Any) -> None:
        frozen = hasattr(distribution, "ppf")
        names = ("cdf", "sf", "ppf", "isf") if frozen else ("cdf", "ccdf", "icdf", "iccdf")
        self._cdf, self._survival, self._quantile, self._upper = (getattr(distribution, name) for name in names)
        family = getattr(getattr(distribution, "dist", distribution), "name", type(distribution).__name__)
        mean = float(distribution.mean())
        super().__init__(mean, f"{family}(mean = {mean:g})", id(distribution))

    def cdf(self, times: Floats) -> Floats:
        return np.asarray(self._cdf(times))

    def survival(self, times: Floats) -> Floats:
        return np.asarray(self._survival(times))

    def quantile(self, lower_tail: Floats) -> Floats:
        return np.asarray(self._quantile(lower_tail))

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return np.asarray(self._upper(upper_tail))


class Window(Law):
    """What is left of a time after `start`, given that it ends between `start` and `end`."""

    def __init__(self, law: Law, start: float, end: float) -> None:
        self.smooth = law.smooth
        self._law, self._start, self._end = law, start, end
        ends = np.array([start, end])
        self._below: list[float] = law.cdf(ends).tolist()
        self._above: list[float] = law.survival(ends).tolist()
        self._early = self._below[1] < 0.5
        self.mass = float(np.diff(self._below)[0] if self._early else -np.diff(self._above)[0])
        super().__init__(math.nan, f"{law} between {start:g} and {end:g}", law, start, end)  # no mean is needed

    def cdf(self, times: Floats) -> Floats:
        return 1 - self.survival(times)

    def survival(self, times: Floats) -> Floats:
        if self._early:
            return np.clip((self._below[1] - self._law.cdf(self._start + times)) / self.mass, 0, 1)
        return np.clip((self._law.survival(self._start + times) - self._above[1]) / self.mass, 0, 1)

    def quantile(self, lower_tail: Floats) -> Floats:
        return self._time(self._below[0] + self.mass * lower_tail, self._above[0] - self.mass * lower_tail)

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return self._time(self._below[1] - self.mass * upper_tail, self._above[1] + self.mass * upper_tail)

    def _time(self, below: Floats, above: Floats) -> Floats:
        early = below < 0.5
        times = np.empty_like(below)
        times[early], times[~early] = (
            self._law.quantile(below[early]),
            self._law.upper_quantile(above[~early]),
        )
        return np.clip(times, self._start, self._end) - self._start


def make_law(family: str, arguments: Mapping[str, float]) -> Law:
    """A law whose spread is 0, or whose scale is 0 or infinite, is the fixed time that it tends to."""
    for name, value in arguments.items():
        if name in ("shape", "stages") and not 0 < value < math.inf:
            raise LawError(name, "positive and finite")
        if value < 0 and name != "mu":
            raise LawError(name, "at least 0")
    if arguments.get("stages", 0) % 1:
        raise LawError("stages", "a whole number (for others use 'gamma')")
    if family == "fixed":
        return Fixed(arguments["time"])
    if family == "uniform":
        low, high = arguments["low"], arguments["high"]
        if high < low:
            raise LawError("high", f"at least low, which is {low:g}")
        return Fixed(high) if high in (low, math.inf) else Uniform(low, high)
    if "sd" in arguments:
        return _from_moments(family, arguments["mean"], arguments["sd"])
    if family == "lognormal":
        law = Lognormal(arguments["mu"], arguments["sigma"])
        return law if law.sigma else Fixed(law.mean)
    rate = arguments.get("rate")
    scale = arguments.get("scale", arguments.get("mean", 1 / rate if rate else math.inf))
    shape = arguments.get("shape", arguments.get("stages", 1.0))
    if scale in (0, math.inf):
        return Fixed(scale)
    if shape == 1:
        return Exponential(rate or 1 / scale)
    return Weibull(shape, scale) if family == "weibull" else Gamma(shape, scale)


def _from_moments(family: str, mean: float, deviation: float) -> Law:
    if mean == math.inf or deviation <= 1e-16 * mean:
        return Fixed(mean)
    if mean == 0:
        raise LawError("mean", "positive, unless sd is 0")
    if deviation > 1e100 * mean:
        raise LawError("sd", "less than 1e100 times the mean")
    variation = (deviation / mean) ** 2
    if family == "gamma":
        return make_law("gamma", {"shape": 1 / variation, "scale": mean * variation})
    if abs(math.log(mean)) > 699:
        raise LawError("mean", "between 1e-303 and 1e303")
    variance = math.log1p(variation)
    return Lognormal(math.log(mean) - variance / 2, math.sqrt(variance))
