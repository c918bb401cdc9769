"""The Weibull law: by its profile likelihood, with a location, and by rank regression.

It is the usual law, and the only one with a location and ranks, so it has these faster methods of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from smod.solvers.fitting.samples import Lives
from smod.solvers.numerics.arrays import Floats, Indices, Mask
from smod.solvers.numerics.line_search import Minimum, Valley, descend
from smod.statelang.errors import NoAnswerError

NAME = "weibull"
_GAPS = np.geomspace(1, 1e-5, 36)  # from the location to the first failure, as shares of that failure's age
_MOST_RANKED = 5_000_000
_LEAST_SHAPE, _MOST_FIRST_SHAPE = 1e-3, 1e6  # of the search, and of its start
_SHAPE_TOLERANCE, _GAP_TOLERANCE = 1e-12, 1e-10  # both relative
_MOST_LOG_SCALE = 300  # from the longest life: beyond it the search is following a ridge
_TIE = 1e-9  # of two log-likelihoods
_GUMBEL_DEVIATION = 1.28  # pi / sqrt(6): the standard deviation of the logarithm of a life, times the shape


class Peak(NamedTuple):
    shape: float
    scale: float
    log_likelihood: float
    information: Floats  # on the logarithms of the shape and the scale


def most_likely(lives: Lives) -> Peak:
    """The best scale for a shape has a closed form, and what is left is concave: Newton's method, in a bracket.

    It solves 1 / k + mean of log t over the failures = sum of t^k log t / sum of t^k (Cohen, Technometrics, 1965).
    """
    longest, failures, late = float(lives.times.max()), lives.failures, lives.entries > 0
    logs, weights = np.log(lives.times / longest), lives.counts
    centre = float((weights * lives.failed) @ logs) / failures
    if late.any():  # the hazard before an entry is taken back
        logs, weights = np.append(logs, np.log(lives.entries[late] / longest)), np.append(weights, -weights[late])
    moments, powers = np.empty((3, len(logs))), np.empty_like(logs)
    moments[0] = weights
    np.multiply(np.multiply(weights, logs, out=moments[1]), logs, out=moments[2])
    low, high, shape = 0.0, math.inf, min(1 / -centre, _MOST_FIRST_SHAPE) if centre < 0 else 1.0
    for _ in range(200):
        total, first, second = (moments @ np.exp(np.multiply(logs, shape, out=powers), out=powers)).tolist()
        if shape < _LEAST_SHAPE or total <= 0:
            break
        mean, variance = first / total, second / total - (first / total) ** 2
        slope, bend = 1 / shape + centre - mean, 1 / shape**2 + variance
        if abs(slope * shape) < _SHAPE_TOLERANCE or high - low < _SHAPE_TOLERANCE * shape:
            log_scale = math.log(total / failures) / shape
            if abs(log_scale) > _MOST_LOG_SCALE:
                break
            top = failures * (math.log(shape / longest) - shape * log_scale + (shape - 1) * centre - 1)
            offset = shape * (mean - log_scale)
            rows = [[bend * shape**2 + offset**2, -shape * offset], [-shape * offset, shape**2]]
            return Peak(shape, longest * math.exp(log_scale), top, failures * np.array(rows))
        low, high = (shape, high) if slope > 0 else (low, shape)
        step = shape * math.exp(min(max(slope / (shape * bend), -2), 2)) if bend > 0 else math.nan
        shape = step if low < step < high else min((low + high) / 2, 2 * shape)
    cause = "the Weibull likelihood has no maximum: the failures say too little of the ages before the entries"
    raise NoAnswerError(cause, fix="add units that were watched from new, or fit an exponential law")


def best_location(lives: Lives, highest: Callable[[Lives], float]) -> float:
    """The likelihood always grows without bound towards the first failure, so this is the best maximum short of it.

    `highest` gives the log-likelihood of the best law without a location.
    """
    first = float(lives.times[lives.failed].min())

    def height(log_gap: float) -> float:
        return highest(lives.since(-first * math.expm1(log_gap)))

    grid = np.log(_GAPS)
    heights = np.array([height(x) for x in grid])
    (peak,), (exists,) = _highest_peaks(heights[None])
    if not exists:
        cause = "the likelihood has no maximum: it rises all the way as the location nears the first failure"
        raise NoAnswerError(cause, fix="fit without --location")
    valley = Valley(Minimum(-heights[peak], grid[peak]), grid[peak + 1], grid[max(peak - 1, 0)], math.inf)
    best = descend(lambda x: -height(x), valley, _GAP_TOLERANCE)
    return -first * math.expm1(best.place) if -best.value > heights[0] + _TIE or peak else 0.0


def _highest_peaks(heights: Floats) -> tuple[Indices, Mask]:
    """In each row, the highest local maximum before the last column, and whether there is one."""
    falls = np.diff(heights) < 0
    peaks = falls & np.column_stack([np.ones(len(heights), bool), ~falls[:, :-1]])
    return np.where(peaks, heights[:, :-1], -math.inf).argmax(axis=1), np.asarray(peaks.any(axis=1))


def by_ranks(lives: Lives, method: str) -> dict[str, float]:
    """A straight line on Weibull paper, with Johnson's ranks where units are suspended."""
    if lives.entries.any():
        raise NoAnswerError("rank regression cannot allow for late entries", fix="fit by likelihood")
    if lives.in_interval.any():
        raise NoAnswerError("rank regression needs the exact age of each failure", fix="fit by likelihood")
    if lives.counts.sum() > _MOST_RANKED:
        raise NoAnswerError(f"rank regression is limited to {_MOST_RANKED:,} units", fix="fit by likelihood")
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


def refitted_cdfs(
    values: Mapping[str, float], method: str, generator: np.random.Generator, size: tuple[int, int]
) -> Floats:
    """As `Law.refitted_cdfs`, by any method. Without a location, the shape and the scale make no difference."""
    times = np.sort(generator.standard_exponential(size))
    if "location" in values:
        times = values["location"] / values["scale"] + times ** (1 / values["shape"])
        fitted = _with_locations(times)
        times, shapes, scales = times - fitted["location"], fitted["shape"], fitted["scale"]
    elif method == "likelihood":
        shapes, scales, _ = _row_estimates(times)
    else:
        shapes, scales = regression(np.log(times), np.arange(1.0, size[1] + 1), size[1], method)
    return -np.expm1(-((times / scales) ** shapes))


def _row_estimates(times: Floats) -> tuple[Floats, Floats, Floats]:
    """The most likely shape and scale of each sorted row, and its log-likelihood per life."""
    longest = times[:, -1:]
    logs = np.log(times / longest)
    centres, shapes = logs.mean(axis=1, keepdims=True), _GUMBEL_DEVIATION / logs.std(axis=1, keepdims=True)
    for _ in range(6):
        powers = np.exp(shapes * logs)
        total, first, second = (term.mean(axis=1, keepdims=True) for term in (powers, powers * logs, powers * logs**2))
        slopes, bends = 1 / shapes + centres - first / total, 1 / shapes**2 + second / total - (first / total) ** 2
        shapes = shapes * np.exp(np.clip(slopes / (shapes * bends), -1, 1))
    total = np.exp(shapes * logs).mean(axis=1, keepdims=True)
    return shapes, longest * total ** (1 / shapes), np.log(shapes / longest / total) + (shapes - 1) * centres - 1


def _with_locations(times: Floats) -> dict[str, Floats]:
    """On the grid of locations alone. A sample that has no estimate gets nan."""
    locations = times[:, :1] * (1 - _GAPS)
    fits = [_row_estimates(times - column[:, None]) for column in locations.T]
    shapes, scales, heights = (np.hstack(columns) for columns in zip(*fits, strict=True))
    peaks, exists = _highest_peaks(heights)
    grids = {"shape": np.where(exists[:, None], shapes, math.nan), "scale": scales, "location": locations}
    return {name: np.take_along_axis(grid, peaks[:, None], axis=1) for name, grid in grids.items()}
