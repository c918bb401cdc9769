"""What simulated samples tell of a fit to complete lives: the Kolmogorov-Smirnov test, and intervals for ranks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.special

from smod.compiler.laws.power_hazard import PowerHazard
from smod.compiler.laws.registry import family_named
from smod.solvers.fitting import weibull
from smod.solvers.fitting.estimates import Interval, maximise
from smod.solvers.fitting.laws import fitted_law, height_near, values_near
from smod.solvers.fitting.samples import Lives
from smod.solvers.numerics.arrays import Floats

# Samples, and the most lives in each. Scaled by the root of the size, the laws have settled by then.
_DRAWS = (999, 400)
_DRAWS_BY_SEARCH = (199, 200)  # where each sample needs a search: with a location, or without a closed form
_MOST_EXACT = 10_000  # lives: the exact law of the distance is slow beyond, where its limit is as good
_TIE = 1e-9  # of two scaled distances


def kolmogorov_smirnov(
    lives: Lives, name: str, values: Mapping[str, float], method: str, seed: int
) -> tuple[float, float]:
    """The distance and its p-value. Each simulated sample is fitted as the data were, unless the law was `given`."""
    order, size = np.argsort(lives.times), int(lives.counts.sum())
    law = fitted_law(name, values)
    distance = float(_distances(law.cdf(lives.times[order]), lives.counts[order]))
    if method == "given":
        from scipy.stats import kstwo

        exact = size <= _MOST_EXACT
        return distance, float(kstwo.sf(distance, size) if exact else scipy.special.kolmogorov(_scaled(distance, size)))
    samples, most = _DRAWS_BY_SEARCH if "location" in values else _DRAWS
    generator, draws = np.random.default_rng(seed), (samples, min(size, most))
    with np.errstate(all="ignore"):
        shares = law.refitted_cdfs(generator, draws)
        if shares is None and issubclass(family_named(name), PowerHazard):
            shares = weibull.refitted_cdfs(values, method, generator, draws)
        elif shares is None:
            samples, most = _DRAWS_BY_SEARCH
            shares = np.array(
                [_refitted_cdf(name, np.sort(law.sample(generator, min(size, most)))) for _ in range(samples)]
            )
        others = _distances(shares, np.ones(drawn := shares.shape[1]))
    others = others[np.isfinite(others)]
    beyond = int(np.count_nonzero(_scaled(others, drawn) >= _scaled(distance, size) - _TIE))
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
        figures = {"shape": shape, "scale": scale, "mtbf": scale * scipy.special.gamma(1 + 1 / shape)}
        figures["b10"] = scale * (-math.log(0.9)) ** (1 / shape)
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    ends = {name: np.quantile(draws, tails, method="nearest").tolist() for name, draws in figures.items()}
    return {name: (low, high) for name, (low, high) in ends.items()}


def _scaled(distance: Any, size: int) -> Any:
    """With Bolshev's correction, which takes out most of the effect of the size."""
    return distance * math.sqrt(size) + 1 / (6 * math.sqrt(size))


def _distances(shares: Floats, counts: Floats) -> Floats:
    above = np.cumsum(counts) / counts.sum()
    return np.asarray(np.maximum(above - shares, shares - above + counts / counts.sum()).max(axis=-1))


def _refitted_cdf(name: str, times: Floats) -> Floats:
    """The cdf of the likeliest law at each life. A small share of a standard error is close enough for a test."""
    centre, width, error = np.log(times).mean(), np.log(times).std(), 1 / math.sqrt(len(times))

    def place(point: Floats) -> tuple[float, float]:
        return centre + width * error * point[0], np.log(width) + error * point[1]

    def height(point: Floats) -> float:
        return height_near(name, *place(point), lambda law: float(law.log_density(times).sum()))

    best = maximise(height, np.zeros(2), xatol=0.05, fatol=0.002, maxfev=200, initial_simplex=[[0, 0], [2, 0], [0, -2]])
    if height(best) == -math.inf:
        return np.full(len(times), math.nan)
    return fitted_law(name, values_near(name, *place(best))).cdf(times)
