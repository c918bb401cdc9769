"""Repairable units: a life law and the effect of a repair, from the times of their failures."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smod.compiler.laws.law import Law
from smod.compiler.laws.power_hazard import PowerHazard
from smod.compiler.laws.registry import family_named
from smod.solvers.fitting.estimates import Estimate, Interval, covariance, delta_intervals, maximise, normal_point
from smod.solvers.fitting.laws import fitted_law, height_near, parameter_names, values_near
from smod.solvers.fitting.samples import History
from smod.solvers.numerics.arrays import Floats
from smod.solvers.numerics.line_search import minimise, root
from smod.statelang.errors import NoAnswerError

_SHAPES = np.geomspace(0.02, 200, 33)  # of Weibull laws; for any law, 1 / width must end inside this range
_LOG_TIMES, _LOG_WIDTHS = (-60, 60), (-8, 8)  # the bounds of a search, where the longest observation is 1
_MOST_SPENT = 1e9  # of the cumulative hazards at the virtual ages: beyond it their rounding gives false maxima
_TIE = 1e-9  # of two log-likelihoods: a bound that is as good wins
_Q_ERROR, _Q_SHARE = 2e-12, 1e-6  # the absolute and the relative error of the ends of its interval
_NEAR_BOUND = np.geomspace(1e-6, 0.03, 12)  # distances of q from 0 or 1
_FAR_BELOW = -1e3  # stands for minus infinity in the search for a root


class _Runs(NamedTuple):
    """Each run between two events: the virtual age at its start, its length, and whether a failure ends it."""

    ages: Floats
    lengths: Floats
    failed: np.ndarray
    starts: Floats  # the times, since the unit was new


class _Profile(NamedTuple):
    log_likelihood: float
    point: Floats  # the logarithms of the law's typical time and of its width


def fit_repairs(
    histories: Sequence[History], law: str, process: str, q_range: Interval = (0, 1), confidence: float = 0.95
) -> Estimate:
    """By maximum likelihood, where a run of length x from the virtual age v has the hazard h(v + x).

    Each run adds q x to v under Kijima's first model, and makes it q (v + x) under his second (Kijima, 1989).
    """
    ages = not family_named(law).is_memoryless
    failures = sum(len(history.failures) for history in histories)
    kijima = process.startswith("kijima") and ages
    free = len(parameter_names(law)) + kijima
    if failures < free:
        cause = f"{failures} failure{'s' * (failures != 1)} cannot determine {free} parameter{'s' * (free != 1)}"
        raise NoAnswerError(cause, fix="add data, or fit an exponential law")
    unit = max(history.end for history in histories)
    if not unit or (ages and any(0 in history.failures[:1] for history in histories)):
        cause = "a failure at time 0 makes the likelihood infinite"
        raise NoAnswerError(cause, fix="count the time from when the unit was new, or leave that failure out")
    scaled = [History(history.failures / unit, history.end / unit) for history in histories]
    ties = sum(int(np.count_nonzero(np.diff(history.failures) == 0)) for history in histories)
    tied = f"{ties} failure{'s fall' if ties > 1 else ' falls'} at the time of the one before"
    notes = [f"{tied}, and each counts."] * bool(ties)
    if ties and process == "renewal" and ages:
        fix = "merge tied failures into one, or use --process nhpp, which allows them"
        raise NoAnswerError(f"{tied}: a life of 0", fix=fix)
    runs_at = runs_of(scaled, process)

    def profile(q: float) -> _Profile:
        return _best_law(law, runs_at(q), ageing_only=bool(ties) and kijima)

    q = _highest(lambda q: profile(q).log_likelihood, _q_grid(q_range)) if kijima else float(process != "renewal")
    top, point = profile(q)
    if not math.isfinite(top) or (ages and not 1.01 * _SHAPES[0] < math.exp(-point[1]) < _SHAPES[-1] / 1.01):
        cause = "the likelihood has no maximum: the failures are too few or too evenly spaced"
        raise NoAnswerError(cause, fix="add data, or fit a law or a process with fewer parameters")
    inside = kijima and q not in q_range

    def log_likelihood(x: Floats) -> float:
        # The last coordinate is log q, since the likelihood bends sharply where q is small.
        return _log_likelihood(law, x[:-1], runs_at(math.exp(x[-1]))) if inside else _log_likelihood(law, x, runs_at(q))

    def in_own_unit(x: Floats) -> dict[str, float]:
        return values_near(law, x[0] + math.log(unit), x[1] if len(x) > 1 else 0)

    coordinates = np.append(point, math.log(q)) if inside else point if ages else point[:1]
    parameters, spread = in_own_unit(coordinates), covariance(log_likelihood, coordinates)
    intervals = delta_intervals(in_own_unit, family_named(law).signed, coordinates, spread, confidence)
    if kijima:
        parameters["q"] = q
        drop = normal_point(confidence) ** 2 / 2
        intervals["q"] = _q_interval(lambda q: profile(q).log_likelihood - top + drop, q, q_range)
        if not inside:
            meaning = {0.0: ": repairs are as good as new", 1.0: ": repairs are minimal"}.get(q, "")
            notes.append(f"q lies on its bound {q:g}{meaning}. The other intervals take that as known.")
        if ties:
            notes.append(
                "With tied failures only a rising hazard was tried: a falling one has no maximum as q tends to 0."
            )
    elif process.startswith("kijima"):
        notes.append("An exponential life does not age, so the data say nothing of q.")
    return Estimate(parameters, intervals, float(top) - failures * math.log(unit), free, tuple(notes))


def runs_of(histories: Sequence[History], process: str) -> Callable[[float], _Runs]:
    starts = [np.append(0.0, history.failures) for history in histories]
    lengths = [np.diff(np.append(own, history.end)) for own, history in zip(starts, histories, strict=True)]
    failed = np.concatenate([np.arange(len(own)) < len(own) - 1 for own in starts])
    kept = failed | (np.concatenate(lengths) > 0)
    all_starts, all_lengths = np.concatenate(starts)[kept], np.concatenate(lengths)[kept]

    def at(q: float) -> _Runs:
        if process != "kijima2":
            return _Runs(q * all_starts, all_lengths, failed[kept], all_starts)
        from scipy.signal import lfilter

        ages = np.concatenate([lfilter([0, q], [1, -q], own) for own in lengths])
        return _Runs(ages[kept], all_lengths, failed[kept], all_starts)

    return at


def _weibull_terms(shape: float, runs: _Runs) -> tuple[float, float]:
    """The logarithm of the sum of (v + x)^shape - v^shape, and the sum of log(v + x) over the failures.

    With these the best scale of a Weibull law has a closed form, so its fit is a scan of one number.
    """
    with np.errstate(all="ignore"):
        logs = np.log(runs.ages + runs.lengths)
        # The plain difference of powers cancels at large virtual ages, and gives false maxima.
        shares = -np.expm1(-shape * np.log1p(runs.lengths / runs.ages))
        largest = float(logs.max())
        total = float(np.log(np.exp(shape * (logs - largest)) @ shares))
    return shape * largest + total, float(logs[runs.failed].sum())


def _log_likelihood(law: str, point: Floats, runs: _Runs) -> float:
    count, family = int(np.count_nonzero(runs.failed)), family_named(law)

    def of_any(life: Law) -> float:
        ends, spent = runs.ages + runs.lengths, life.cumulative_hazard(runs.ages).sum()
        height = life.log_density(ends[runs.failed]).sum() - life.cumulative_hazard(ends[~runs.failed]).sum() + spent
        return float(height) if spent < _MOST_SPENT else -math.inf

    if family.is_memoryless:
        return float(-count * point[0] - math.exp(-point[0]) * runs.lengths.sum())
    with np.errstate(all="ignore"):
        if issubclass(family, PowerHazard):
            return _weibull_height(point, *_weibull_terms(math.exp(-point[1]), runs), count)
        return height_near(law, point[0], point[1], of_any)


def _weibull_height(point: Floats, exposure: float, logs: float, count: int) -> float:
    shape = math.exp(-point[1])
    height = -count * (point[1] + shape * point[0]) + (shape - 1) * logs - np.exp(exposure - shape * point[0])
    return float(height) if np.isfinite(height) else -math.inf


def _best_law(law: str, runs: _Runs, *, ageing_only: bool) -> _Profile:
    count, family = int(np.count_nonzero(runs.failed)), family_named(law)
    if family.is_memoryless:
        point = np.array([math.log(runs.lengths.sum() / count), 0])
        return _Profile(_log_likelihood(law, point, runs), point)

    def weibull(log_shape: float) -> _Profile:
        exposure, logs = _weibull_terms(shape := math.exp(log_shape), runs)
        point = np.array([(exposure - math.log(count)) / shape, -log_shape])
        return _Profile(_weibull_height(point, exposure, logs, count), point)

    shapes = np.log(np.append(1, _SHAPES[_SHAPES > 1]) if ageing_only else _SHAPES)
    best = weibull(_highest(lambda x: weibull(x).log_likelihood, shapes))
    if issubclass(family, PowerHazard) or not np.isfinite(best.point).all():
        return best
    may_fall = fitted_law(law, values_near(law, 0, 1)).initial_hazard == math.inf
    bounds = [_LOG_TIMES, (_LOG_WIDTHS[0], 0 if ageing_only and may_fall else _LOG_WIDTHS[1])]
    # The Weibull fit has about the same time and width, which makes it a safe start if the tail reaches every run.
    start = np.clip(best.point, *np.transpose(bounds))
    while _log_likelihood(law, start, runs) == -math.inf and start[1] + 1 < bounds[1][1]:
        start[1] += 1
    simplex = start + np.array([[0, 0], [0.3, 0], [0, -0.3]])
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxiter": 2000, "initial_simplex": simplex}
    point = maximise(lambda x: _log_likelihood(law, x, runs), start, bounds, **options)
    return _Profile(_log_likelihood(law, point, runs), point)


def _highest(height: Callable[[float], float], grid: Floats) -> float:
    return minimise(lambda x: -height(x), grid, ends=_TIE).place


def _q_grid(q_range: Interval) -> Floats:
    """The likelihood can peak very close to 0 and, under Kijima II, to 1."""
    beyond = np.geomspace(1, max(q_range[1], 1), 16)
    points = np.concatenate([q_range, np.linspace(0, 1, 21), _NEAR_BOUND, 1 - _NEAR_BOUND[4:], beyond])
    return np.unique(points[(points >= q_range[0]) & (points <= q_range[1])])


def _q_interval(excess: Callable[[float], float], best: float, q_range: Interval) -> Interval:
    """By the profile likelihood, which holds near a bound too."""
    grid = np.union1d(_q_grid(q_range), [best]).tolist()

    def end(inwards: list[float]) -> float:
        place = next(number for number, q in enumerate(inwards) if excess(q) >= 0)
        if not place:
            return inwards[0]
        outer, inner = inwards[place - 1 : place + 1]
        return root(lambda q: max(excess(q), _FAR_BELOW), outer, inner, absolute=_Q_ERROR, relative=_Q_SHARE)

    return end(grid), end(grid[::-1])


def laplace_test(histories: Sequence[History]) -> tuple[float, float] | None:
    """The statistic, positive if failures come ever faster, and its two-sided p-value. None without enough data.

    Without a trend the failures are uniform over (0, end), so the sum of t - end / 2 has the variance n end² / 12.
    """
    excess = variance = 0.0
    unit = max(history.end for history in histories) or 1.0
    for failures, end, _, _ in histories:
        # A failure that ends the observation fixes its length, and says nothing of the trend.
        inside = failures[:-1] if len(failures) and failures[-1] == end else failures
        excess += float((inside / unit - end / unit / 2).sum())
        variance += len(inside) * (end / unit) ** 2 / 12
    if not variance:
        return None
    statistic = excess / math.sqrt(variance)
    return statistic, math.erfc(abs(statistic) / math.sqrt(2))
