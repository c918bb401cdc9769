"""What a fit gives, and its intervals from the curvature of the likelihood."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats

Interval = tuple[float, float]


class Estimate(NamedTuple):
    parameters: dict[str, float]
    intervals: dict[str, Interval | None]  # None where the data do not bound the parameter
    log_likelihood: float
    free: int  # the parameters that were fitted
    notes: tuple[str, ...]

    @property
    def aic(self) -> float:
        return 2 * self.free - 2 * self.log_likelihood


def covariance(log_likelihood: Callable[[Floats], float], point: Floats) -> Floats | None:
    """The inverse of the observed information, or None if the point is no strict maximum.

    The coordinates should be logarithms, or otherwise of a size near 1.
    """
    size, top = len(point), log_likelihood(point)
    steps = np.eye(size) * 1e-2
    # A step that lowers the likelihood by about 1e-3 is clear of both rounding and the cubic term.
    for step in steps:
        for _ in range(2):
            drop = 2 * top - log_likelihood(point + step) - log_likelihood(point - step)
            step *= min(math.sqrt(1e-3 / drop), 3) if 0 < drop < math.inf else 1e-2
    information = np.empty((size, size))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        signs = itertools.product((1, -1), repeat=2)
        bend = sum(a * b * log_likelihood(point + a * steps[i] + b * steps[j]) for a, b in signs)
        information[i, j] = information[j, i] = -bend / (4 * steps[i, i] * steps[j, j])
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information).min() <= 0:
        return None
    return np.asarray(np.linalg.inv(information), float)


def normal_point(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)


def by_logarithm(value: float, variance: float | None, confidence: float) -> Interval | None:
    """The interval of a positive parameter, from the variance of its logarithm."""
    if variance is None or not 0 <= variance < 1e4:
        return None
    factor = math.exp(normal_point(confidence) * math.sqrt(variance))
    return value / factor, value * factor
