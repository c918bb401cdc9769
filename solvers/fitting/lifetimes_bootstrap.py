"""What simulated samples tell of a fit to complete lives: the Kolmogorov-Smirnov test, and intervals for ranks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.special

from smod.compiler.expressions.arrays import Floats
from smod.solvers.fitting import lifetimes_weibull as weibull
from smod.solvers.fitting.estimates import Interval
from smod.solvers.fitting.lifetimes_laws import Lives, log_survival

# Samples, and the most lives in each. Scaled by the root of the size, the laws have settled by then.
_DRAWS = (999, 400)
_DRAWS_WITH_LOCATION = (199, 200)


def kolmogorov_smirnov(
    lives: Lives, law: str, values: Mapping[str, float], method: str, seed: int
) -> tuple[float, float]:
    """The distance and its p-value. Each simulated sample is fitted as the data were, unless the law was `given`."""
    order, size = np.argsort(lives.times), int(lives.counts.sum())
    shares = -np.expm1(log_survival(law, values, lives.times[order]))
    distance = float(_distances(shares, lives.counts[order]))
    if method == "given":
        from scipy.stats import kstwo

        # The exact law is slow for large samples, where its limit is as good.
        exact = size <= 10_000
        return distance, float(kstwo.sf(distance, size) if exact else scipy.special.kolmogorov(_scaled(distance, size)))
    samples, most = _DRAWS_WITH_LOCATION if "location" in values else _DRAWS
    drawn = min(size, most)
    with np.errstate(all="ignore"):
        times, fitted = _refitted(law, values, method, np.random.default_rng(seed), (samples, drawn))
        others = _distances(-np.expm1(log_survival(law, fitted, times)), np.ones(drawn))
    others = others[np.isfinite(others)]
    beyond = int(np.count_nonzero(_scaled(others, drawn) >= _scaled(distance, size) - 1e-9))
    return distance, (1 + beyond) / (1 + len(others))


def rank_intervals(
    values: Mapping[str, float], size: int, method: str, confidence: float, seed: int
) -> dict[str, Interval]:
    """The errors of a line on Weibull paper have the same law whatever the true shape and scale."""
    samples, drawn = _DRAWS[0], min(size, _DRAWS[1])
    logs = np.log(np.sort(np.random.default_rng(seed).exponential(size=(samples, drawn))))
    shapes, scales = weibull.regression(logs, np.arange(1.0, drawn + 1), drawn, method)
    shrink = math.sqrt(drawn / size)
    with np.errstate(all="ignore"):
        shape = values["shape"] / shapes**shrink
        scale = values["scale"] / scales ** (shrink / shape)
        found = {"shape": shape, "scale": scale, "mtbf": scale * scipy.special.gamma(1 + 1 / shape)}
        found["b10"] = scale * (-math.log(0.9)) ** (1 / shape)
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    ends = {name: np.quantile(draws, tails, method="nearest").tolist() for name, draws in found.items()}
    return {name: (low, high) for name, (low, high) in ends.items()}


def gamma_shapes(excess: Floats) -> Floats:
    """Solves log k - digamma(k) = log of the mean - mean of the logs. The start is exact for a large k."""
    shapes = (3 - excess + np.sqrt((excess - 3) ** 2 + 24 * excess)) / (12 * excess)
    small = shapes < 1e4
    for _ in range(6):
        own = shapes[small]
        slopes = own * (1 - own * scipy.special.polygamma(1, own))
        shapes[small] = 1 / (1 / own + (np.log(own) - scipy.special.digamma(own) - excess[small]) / slopes)
    return np.asarray(shapes, float)


def _scaled(distance: Any, size: int) -> Any:
    """With Bolshev's correction, which takes out most of the effect of the size."""
    return distance * math.sqrt(size) + 1 / (6 * math.sqrt(size))


def _distances(shares: Floats, counts: Floats) -> Floats:
    above = np.cumsum(counts) / counts.sum()
    return np.asarray(np.maximum(above - shares, shares - above + counts / counts.sum()).max(axis=-1))


def _refitted(
    law: str, values: Mapping[str, float], method: str, random: np.random.Generator, size: tuple[int, int]
) -> tuple[Floats, dict[str, Floats]]:
    """Sorted samples, and columns of their estimates. Parameters that the distance does not depend on are 1."""
    if law == "lognormal":
        logs = np.sort(random.normal(size=size))
        return np.exp(logs), {"mu": logs.mean(axis=1, keepdims=True), "sigma": logs.std(axis=1, keepdims=True)}
    times = np.sort(random.gamma(min(values["shape"], 1e4) if law == "gamma" else 1, size=size))
    means = times.mean(axis=1, keepdims=True)
    if law == "exponential":
        return times, {"rate": 1 / means}
    if law == "gamma":
        shapes = gamma_shapes(np.log(means) - np.log(times).mean(axis=1, keepdims=True))
        return times, {"shape": shapes, "scale": means / shapes}
    if "location" in values:
        times = values["location"] / values["scale"] + times ** (1 / values["shape"])
        return times, _with_locations(times)
    if method == "likelihood":
        shapes, scales, _ = _weibulls(times)
    else:
        shapes, scales = weibull.regression(np.log(times), np.arange(1.0, size[1] + 1), size[1], method)
    return times, {"shape": shapes, "scale": scales}


def _weibulls(times: Floats) -> tuple[Floats, Floats, Floats]:
    """The most likely shape and scale of each sorted row, and its log-likelihood per life."""
    longest = times[:, -1:]
    logs = np.log(times / longest)
    centres, shapes = logs.mean(axis=1, keepdims=True), 1.28 / logs.std(axis=1, keepdims=True)
    for _ in range(6):
        powers = np.exp(shapes * logs)
        total, first, second = (term.mean(axis=1, keepdims=True) for term in (powers, powers * logs, powers * logs**2))
        slopes, bends = 1 / shapes + centres - first / total, 1 / shapes**2 + second / total - (first / total) ** 2
        shapes = shapes * np.exp(np.clip(slopes / (shapes * bends), -1, 1))
    total = np.exp(shapes * logs).mean(axis=1, keepdims=True)
    return shapes, longest * total ** (1 / shapes), np.log(shapes / longest / total) + (shapes - 1) * centres - 1


def _with_locations(times: Floats) -> dict[str, Floats]:
    """On the grid of locations alone. A sample that has no estimate gets nan."""
    locations = times[:, :1] * (1 - weibull.GAPS)
    fits = [_weibulls(times - column[:, None]) for column in locations.T]
    shapes, scales, heights = (np.hstack(columns) for columns in zip(*fits, strict=True))
    peaks, exists = weibull.highest_peaks(heights)
    found = {"shape": np.where(exists[:, None], shapes, math.nan), "scale": scales, "location": locations}
    return {name: np.take_along_axis(grid, peaks[:, None], axis=1) for name, grid in found.items()}
