"""The Weibull law: by its profile likelihood, with a location, and by rank regression."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from smod.compiler.expressions.arrays import Floats, Indices, Mask
from smod.solvers.fitting.lifetimes_laws import Lives
from smod.statelang.errors import NoAnswerError

GAPS = np.geomspace(1, 1e-5, 36)  # from the location to the first failure, as shares of that failure's age
MOST_RANKED = 5_000_000
_LEAST_SHAPE = 1e-3


class Weibull(NamedTuple):
    shape: float
    scale: float
    log_likelihood: float
    information: Floats  # on the logarithms of the shape and the scale


def most_likely(lives: Lives) -> Weibull:
    """The best scale for a shape has a closed form, and what is left is concave: Newton's method, in a bracket."""
    longest, failures, late = float(lives.times.max()), lives.failures, lives.entries > 0
    logs, weights = np.log(lives.times / longest), lives.counts
    centre = float((weights * lives.failed) @ logs) / failures
    if late.any():  # the hazard before an entry is taken back
        logs, weights = np.append(logs, np.log(lives.entries[late] / longest)), np.append(weights, -weights[late])
    moments, powers = np.stack([weights, weights * logs, weights * logs * logs]), np.empty_like(logs)
    low, high, shape = 0.0, math.inf, min(1 / -centre, 1e6) if centre < 0 else 1.0
    for _ in range(200):
        total, first, second = (moments @ np.exp(np.multiply(logs, shape, out=powers), out=powers)).tolist()
        if shape < _LEAST_SHAPE or total <= 0:
            break
        mean, variance = first / total, second / total - (first / total) ** 2
        slope, bend = 1 / shape + centre - mean, 1 / shape**2 + variance
        if abs(slope * shape) < 1e-12 or high - low < 1e-12 * shape:
            log_scale = math.log(total / failures) / shape
            if abs(log_scale) > 300:
                break
            top = failures * (math.log(shape / longest) - shape * log_scale + (shape - 1) * centre - 1)
            offset = shape * (mean - log_scale)
            rows = [[bend * shape**2 + offset**2, -shape * offset], [-shape * offset, shape**2]]
            return Weibull(shape, longest * math.exp(log_scale), top, failures * np.array(rows))
        low, high = (shape, high) if slope > 0 else (low, shape)
        step = shape * math.exp(min(max(slope / (shape * bend), -2), 2)) if bend > 0 else math.nan
        shape = step if low < step < high else min((low + high) / 2, 2 * shape)
    cause = "the Weibull likelihood has no maximum: the failures say too little of the ages before the entries"
    raise NoAnswerError(cause, fix="add units that were watched from new, or fit an exponential law")


def best_location(lives: Lives) -> float:
    """The likelihood always grows without bound towards the first failure, so this is the best maximum short of it."""
    first = float(lives.times[lives.failed].min())

    def height(log_gap: float) -> float:
        return most_likely(lives.after(-first * math.expm1(log_gap))).log_likelihood

    grid = np.log(GAPS)
    (peak,), (exists,) = highest_peaks(np.array([[height(x) for x in grid]]))
    if not exists:
        cause = "the likelihood has no maximum: it rises all the way as the location nears the first failure"
        raise NoAnswerError(cause, fix="fit without --location")
    bounds = grid[peak + 1], grid[max(peak - 1, 0)]
    found = minimize_scalar(lambda x: -height(x), bounds=bounds, options={"xatol": 1e-10})
    return -first * math.expm1(found.x) if -found.fun > height(0) + 1e-9 or peak else 0.0


def highest_peaks(heights: Floats) -> tuple[Indices, Mask]:
    """In each row, the highest local maximum before the last column, and whether there is one."""
    falls = np.diff(heights) < 0
    peaks = falls & np.column_stack([np.ones(len(heights), bool), ~falls[:, :-1]])
    return np.where(peaks, heights[:, :-1], -math.inf).argmax(axis=1), np.asarray(peaks.any(axis=1))


def by_ranks(lives: Lives, method: str) -> dict[str, float]:
    """A straight line on Weibull paper, with Johnson's ranks where units are suspended."""
    if lives.entries.any():
        raise NoAnswerError("rank regression cannot allow for late entries", fix="fit by likelihood")
    if lives.counts.sum() > MOST_RANKED:
        raise NoAnswerError(f"rank regression is limited to {MOST_RANKED:,} units", fix="fit by likelihood")
    order = np.lexsort((~lives.failed, lives.times))
    order = np.repeat(order, lives.counts[order].astype(int))
    failed, size = lives.failed[order], len(order)
    times, at_risk = lives.times[order][failed], np.arange(size, 0, -1)[failed]
    if times[0] == times[-1]:
        raise NoAnswerError("rank regression needs failures at two different times", fix="fit by likelihood")
    ranks = (size + 1) * (1 - np.cumprod(at_risk / (at_risk + 1)))
    shapes, scales = regression(np.log(times)[None], ranks, size, method)
    return {"shape": shapes.item(), "scale": scales.item()}


def regression(logs: Floats, ranks: Floats, size: int, method: str) -> tuple[Floats, Floats]:
    """The shape and the scale of each row of sorted log times. Median ranks are Benard's."""
    shares = ranks / (size + 1) if method == "mean-ranks" else (ranks - 0.3) / (size + 0.4)
    heights, centres = np.log(-np.log1p(-shares)), logs.mean(axis=1, keepdims=True)
    shapes = ((logs - centres) @ heights / ((logs - centres) ** 2).sum(axis=1))[:, None]
    return shapes, np.exp(centres - heights.mean() / shapes)
