"""What a fit gives, and its intervals from the curvature of the likelihood."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from smod.solvers.numerics.accuracy import HUGE
from smod.solvers.numerics.arrays import Floats
from smod.statelang.errors import NoAnswerError

Interval = tuple[float, float]
Intervals = dict[str, Interval | None]  # None where the data do not bound the parameter
Parameters = Callable[[Floats], dict[str, float]]  # from coordinates of a size near 1, the same in any unit of time
SLOPE_STEP = 1e-5  # of a central difference: near the cube root of the rounding, where its two errors balance
_FIRST_STEP = 1e-2  # of a second difference
_DROP = 1e-3  # a step that lowers the log-likelihood by this is clear of both rounding and the cubic term
_MOST_VARIANCE = 1e4  # of a logarithm: an interval of a factor exp(200) bounds nothing
FLAT = 1e3  # a variance of a coordinate which shows a ridge rather than a peak
_REACHES = (0.25, 1, 3, 10, 30)  # of the steps from a start to a better one


class Surface(NamedTuple):
    """The likelihood over the free parameters, in coordinates of which no value is preferred beforehand."""

    log_likelihood: Callable[[Floats], float]  # minus infinity outside their range
    parameters: Parameters  # the held ones too
    point: Floats  # the likeliest
    spread: Floats | None = None  # the covariance there, if it is known


class Estimate(NamedTuple):
    parameters: dict[str, float]
    intervals: Intervals
    log_likelihood: float
    free: int  # the parameters that were fitted
    notes: tuple[str, ...]
    surface: Surface | None = None

    @property
    def aic(self) -> float:
        return 2 * self.free - 2 * self.log_likelihood


def maximise(height: Callable[[Floats], float], start: Floats, bounds: Any = None, **options: Any) -> Floats:
    """Nelder and Mead's simplex (1965), which needs no slopes and steps back from a height of minus infinity."""
    from scipy.optimize import minimize

    search: Any = minimize  # its stubs take no function of an array of any shape
    with np.errstate(all="ignore"):
        best = search(lambda x: min(-height(x), HUGE), start, method="Nelder-Mead", bounds=bounds, options=options)
    return np.asarray(best.x)


def fit_free(
    log_likelihood: Callable[[dict[str, float]], float],
    start: Mapping[str, float],
    fixed: Mapping[str, float],
    confidence: float,
    signed: Mapping[str, float] | None = None,
) -> Estimate:
    """The likeliest values of the parameters that are not `fixed`.

    The search is in their logarithms. Those that may be negative are `signed`, each with a typical step.
    """
    steps, free = signed or {}, [name for name in start if name not in fixed]
    centre = {**start, **fixed}

    def parameters(point: Floats) -> dict[str, float]:
        moves = zip(free, point.tolist(), strict=True)
        return centre | {n: centre[n] + steps[n] * x if n in steps else centre[n] * math.exp(x) for n, x in moves}

    def height(point: Floats) -> float:
        try:
            with np.errstate(all="ignore"):
                value = log_likelihood(parameters(point))
        except (ArithmeticError, ValueError):
            return -math.inf
        return value if math.isfinite(value) else -math.inf

    origin, axes = np.zeros(len(free)), np.eye(len(free))
    # A held value may lie far from the start, and a second search frees a simplex that has collapsed.
    for _ in range(2 if free else 0):
        near = [sign * reach * axis for axis in axes for reach in _REACHES for sign in (1, -1)]
        point = max([origin, *near], key=height)
        options = {"xatol": 1e-9, "fatol": math.inf, "maxfev": 1000 * len(free)}
        centre = parameters(maximise(height, point, initial_simplex=[point, *(point + 0.2 * axes)], **options))
    top = height(origin)
    if top == -math.inf:
        raise NoAnswerError("the data are impossible with the values that are held", fix="check them, and their unit")
    spread = covariance(height, origin) if free else None
    if free and (spread is None or spread.max() > FLAT):
        cause = "the likelihood has no maximum that these data determine"
        raise NoAnswerError(cause, fix="add data" + ", or hold other values" * bool(fixed))
    intervals = delta_intervals(parameters, steps, origin, spread, confidence) | dict.fromkeys(fixed)
    return Estimate(dict(centre), intervals, top, len(free), (), Surface(height, parameters, origin, spread))


@np.errstate(invalid="ignore")  # a step may leave the range of the parameters
def covariance(log_likelihood: Callable[[Floats], float], point: Floats) -> Floats | None:
    """The inverse of the observed information, or None if the point is no strict maximum.

    The coordinates should be logarithms, or otherwise of a size near 1.
    """
    size, top = len(point), log_likelihood(point)
    steps = np.eye(size) * _FIRST_STEP
    for step in steps:
        for _ in range(2):
            drop = 2 * top - log_likelihood(point + step) - log_likelihood(point - step)
            step *= min(math.sqrt(_DROP / drop), 3) if 0 < drop < math.inf else _FIRST_STEP
    information = np.empty((size, size))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        signs = itertools.product((1, -1), repeat=2)
        bend = sum(a * b * log_likelihood(point + a * steps[i] + b * steps[j]) for a, b in signs)
        information[i, j] = information[j, i] = -bend / (4 * steps[i, i] * steps[j, j])
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information).min() <= 0:
        return None
    return np.asarray(np.linalg.inv(information), float)


def delta_intervals(
    figures: Parameters, signed: Collection[str], point: Floats, spread: Floats | None, confidence: float
) -> Intervals:
    """The delta method: the variances are the diagonal of J' C J, with the slopes J and the covariance C.

    It works on the logarithm of each figure, unless that is `signed`.
    """
    values = figures(point)
    if spread is None:
        return dict.fromkeys(values)

    def scaled(x: Floats) -> Floats:
        return np.array([value if name in signed else np.log(value) for name, value in figures(x).items()])

    with np.errstate(all="ignore"):
        steps = SLOPE_STEP * np.eye(len(point))
        slopes = np.array([scaled(point + step) - scaled(point - step) for step in steps]) / (2 * SLOPE_STEP)
        variances = (slopes.T @ spread @ slopes).diagonal().tolist()
    intervals: Intervals = {}
    for (name, value), variance in zip(values.items(), variances, strict=True):
        half = normal_point(confidence) * math.sqrt(variance) if variance >= 0 else math.nan
        ends = (value - half, value + half) if name in signed else by_logarithm(value, variance, confidence)
        intervals[name] = ends if ends and math.isfinite(ends[1] - ends[0]) else None
    return intervals


def normal_point(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)


def by_logarithm(value: float, variance: float | None, confidence: float) -> Interval | None:
    """The interval of a positive parameter, from the variance of its logarithm."""
    if variance is None or not 0 <= variance < _MOST_VARIANCE:
        return None
    factor = math.exp(normal_point(confidence) * math.sqrt(variance))
    return value / factor, value * factor
