"""Repairable units: a life law and the effect of a repair, from the times of their failures."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from smod.compiler.laws.law import Law
from smod.compiler.laws.power_hazard import PowerHazard
from smod.compiler.laws.registry import family_named
from smod.solvers.fitting.estimates import (
    Estimate,
    Interval,
    Parameters,
    Surface,
    covariance,
    delta_intervals,
    fit_free,
    maximise,
    normal_point,
)
from smod.solvers.fitting.laws import fitted_law, height_near, parameter_names, values_near
from smod.solvers.fitting.runs import Runs, followed, runs_of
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
_START_WIDTH = -0.5  # a logarithm: a hazard that rises gently
_FAR_BELOW = -1e3  # stands for minus infinity in the search for a root


class _Profile(NamedTuple):
    log_likelihood: float
    point: Floats  # the logarithms of the law's typical time and of its width


def fit_repairs(
    histories: Sequence[History],
    law: str,
    process: str,
    q_range: Interval = (0, 1),
    confidence: float = 0.95,
    fixed: Mapping[str, float] | None = None,
) -> Estimate:
    """By maximum likelihood, where a run of length x from the virtual age v has the hazard h(v + x).

    Each run adds q x to v under Kijima's first model, and makes it q (v + x) under his second (Kijima, 1989).
    A planned renewal suspends a run and makes v 0.
    """
    fixed, ages = fixed or {}, not family_named(law).is_memoryless
    held = {name: value for name, value in fixed.items() if name != "q"}
    kijima = process.startswith("kijima") and ages
    seeks_q, q = kijima and "q" not in fixed, fixed.get("q", float(process != "renewal"))
    notes: list[str] = []
    if ages:
        histories, notes = _known_part(histories, process if seeks_q else {0.0: "renewal", 1.0: "nhpp"}.get(q, process))
    failures = sum(len(history.failures) for history in histories)
    free = len(parameter_names(law)) - len(held) + seeks_q
    if failures < (needed := max(free, 1)):
        cause = f"{_many(failures, 'failure')} cannot determine {_many(needed, 'parameter')}"
        raise NoAnswerError(cause, fix="add data, or fit an exponential law")
    unit = max(history.end for history in histories)
    if not unit or (ages and any(0 in history.failures[:1] for history in histories)):
        cause = "a failure at time 0 makes the likelihood infinite"
        raise NoAnswerError(cause, fix="count the time from when the unit was new, or leave that failure out")
    runs_at = runs_of(
        [History(f / unit, end / unit, entry / unit, r / unit) for f, end, entry, r in histories], process
    )
    if not (lengths := runs_at(0).lengths).any():
        raise NoAnswerError("no unit was watched for any time", fix="give each unit's end of observation")
    if ties := int(np.count_nonzero(lengths == 0)):
        tied = f"{ties} failure{'s fall' if ties > 1 else ' falls'} at the time of the one before"
        notes.append(f"{tied}, and each counts.")
        if ages and not q:
            fix = "merge tied failures into one, or use --process nhpp, which allows them"
            raise NoAnswerError(f"{tied}: a life of 0", fix=fix)
    search = _Search(law, unit, held, ageing_only=bool(ties) and seeks_q)

    def profile(q: float) -> float:
        return search.top(runs_at(q))

    q = _highest(profile, _q_grid(q_range)) if seeks_q else q
    point, values, height = search.best(runs_at(q))
    top, inside = height(point, runs_at(q)), seeks_q and q not in q_range

    def log_likelihood(x: Floats) -> float:
        # The last coordinate is log q, since the likelihood bends sharply where q is small.
        return height(x[:-1], runs_at(math.exp(x[-1]))) if inside else height(x, runs_at(q))

    def with_any_q(x: Floats) -> float:
        return height(x[:-1], runs_at(x[-1])) if q_range[0] <= x[-1] <= q_range[1] else -math.inf

    coordinates, known = np.append(point, [math.log(q)] if inside else []), {"q": q} if kijima else {}
    intervals, spread = dict.fromkeys([*values(point), *known]), None
    if len(point):
        spread = covariance(log_likelihood, coordinates)
        signed = family_named(law).signed
        intervals |= delta_intervals(lambda x: values(x[: len(point)]), signed, coordinates, spread, confidence)
        intervals |= dict.fromkeys(held)
    surface = Surface(log_likelihood, lambda x: values(x) | known, point, spread)
    if seeks_q:
        surface = Surface(with_any_q, lambda x: values(x[:-1]) | {"q": float(x[-1])}, np.append(point, q))
        drop = normal_point(confidence) ** 2 / 2
        intervals["q"] = _q_interval(lambda q: profile(q) - top + drop, q, q_range)
        if not inside:
            meaning = {0.0: ": repairs are as good as new", 1.0: ": repairs are minimal"}.get(q, "")
            notes.append(f"q lies on its bound {q:g}{meaning}. The other intervals take that as known.")
        if ties:
            notes.append(
                "With tied failures only a rising hazard was tried: a falling one has no maximum as q tends to 0."
            )
    elif process.startswith("kijima") and not ages:
        notes.append("An exponential life does not age, so the data say nothing of q.")
    return Estimate(values(point) | known, intervals, top - failures * math.log(unit), free, tuple(notes), surface)


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _known_part(histories: Sequence[History], process: str) -> tuple[Sequence[History], list[str]]:
    """What can be fitted of logs that start late, and a note of what that assumes."""
    if not (late := sum(history.entry > 0 for history in histories)):
        return histories, []
    opening = f"The log starts late in the life of {_many(late, 'unit')}"
    unrenewed = " No unit is taken to have been renewed before its log began." * (process in ("nhpp", "kijima1"))
    if process == "nhpp":
        return histories, [f"{opening}. Minimal repairs keep the age, so earlier failures do not matter.{unrenewed}"]
    kept = followed(histories, process)
    before, after = (sum(len(history.failures) for history in own) for own in (histories, kept))
    event = "planned renewal" if process == "kijima2" else "failure or planned renewal"
    unknown = f"the virtual age is unknown until the first {event} in the log"
    if before and not after:
        fix = "use --process nhpp; or, if no unit failed before its log began, fit first lives without --process"
        fix = "use --process kijima1 or nhpp, which need no earlier failures" if process == "kijima2" else fix
        raise NoAnswerError(f"{opening.lower()}, where {unknown}, and no failure follows one", fix=fix)
    left_out = f"The time up to then is not fitted, with {before - after:,} of the {_many(before, 'failure')}."
    return kept, [f"{opening}, where {unknown}. {left_out}{unrenewed}"]


class _Best(NamedTuple):
    point: Floats  # the free coordinates of the law
    values: Parameters  # in the user's unit of time
    height: Callable[[Floats, Runs], float]


class _Search(NamedTuple):
    """For the likeliest law of runs whose virtual ages are known. Their times are multiples of `unit`."""

    law: str
    unit: float
    held: Mapping[str, float]
    ageing_only: bool

    def top(self, runs: Runs) -> float:
        if not self.held:
            return _best_law(self.law, runs, ageing_only=self.ageing_only).log_likelihood
        try:
            point, _, height = self.best(runs)
        except NoAnswerError:
            return -math.inf
        return height(point, runs)

    def best(self, runs: Runs) -> _Best:
        law, ages = self.law, not family_named(self.law).is_memoryless
        if self.held:
            return self._best_of_rest(runs)
        top, point = _best_law(law, runs, ageing_only=self.ageing_only)
        if not math.isfinite(top) or (ages and not 1.01 * _SHAPES[0] < math.exp(-point[1]) < _SHAPES[-1] / 1.01):
            cause = "the likelihood has no maximum: the failures are too few or too evenly spaced"
            raise NoAnswerError(cause, fix="add data, or fit a law or a process with fewer parameters")
        return _Best(point[: 1 + ages], self._values, functools.partial(_log_likelihood, law))

    def _values(self, point: Floats) -> dict[str, float]:
        return values_near(self.law, point[0] + math.log(self.unit), point[1] if len(point) > 1 else 0)

    def _best_of_rest(self, runs: Runs) -> _Best:
        def of_values(values: Mapping[str, float], runs: Runs) -> float:
            life = fitted_law(self.law, values)
            if self.ageing_only and life.initial_hazard == math.inf:
                return -math.inf
            with np.errstate(all="ignore"):
                own = runs._replace(ages=runs.ages * self.unit, lengths=runs.lengths * self.unit)
                height = _of_law(life, own) + np.count_nonzero(runs.failed) * math.log(self.unit)
            return float(height) if math.isfinite(height) else -math.inf

        typical = np.array([math.log((runs.ages + runs.lengths).mean()), _START_WIDTH])
        start, longer = self._values(typical), self._values(typical + np.array([1, 0]))
        steps = {name: abs(longer[name] - start[name]) or 1.0 for name in family_named(self.law).signed}
        surface = fit_free(lambda values: of_values(values, runs), start, self.held, 0.95, steps).surface
        assert surface
        return _Best(surface.point, surface.parameters, lambda x, runs: of_values(surface.parameters(x), runs))


def _weibull_terms(shape: float, runs: Runs) -> tuple[float, float]:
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


def _of_law(life: Law, runs: Runs) -> float:
    ends, spent = runs.ages + runs.lengths, life.cumulative_hazard(runs.ages).sum()
    height = life.log_density(ends[runs.failed]).sum() - life.cumulative_hazard(ends[~runs.failed]).sum() + spent
    return float(height) if spent < _MOST_SPENT else -math.inf


def _log_likelihood(law: str, point: Floats, runs: Runs) -> float:
    count, family = int(np.count_nonzero(runs.failed)), family_named(law)
    if family.is_memoryless:
        return float(-count * point[0] - math.exp(-point[0]) * runs.lengths.sum())
    with np.errstate(all="ignore"):
        if issubclass(family, PowerHazard):
            return _weibull_height(point, *_weibull_terms(math.exp(-point[1]), runs), count)
        return height_near(law, point[0], point[1], lambda life: _of_law(life, runs))


def _weibull_height(point: Floats, exposure: float, logs: float, count: int) -> float:
    shape = math.exp(-point[1])
    height = -count * (point[1] + shape * point[0]) + (shape - 1) * logs - np.exp(exposure - shape * point[0])
    return float(height) if np.isfinite(height) else -math.inf


def _best_law(law: str, runs: Runs, *, ageing_only: bool) -> _Profile:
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

    Without a trend the failures are uniform over a log of length w, so the sum of their distances from its middle has
    the variance n w² / 12. Planned renewals would hide a trend, so a log that has them gets no test.
    """
    if any(len(history.renewals) for history in histories):
        return None
    excess = variance = 0.0
    unit = max(history.end for history in histories) or 1.0
    for failures, end, entry, _ in histories:
        # A failure that ends the observation fixes its length, and says nothing of the trend.
        inside = failures[:-1] if len(failures) and failures[-1] == end else failures
        excess += float((inside / unit - (entry / unit + end / unit) / 2).sum())
        variance += len(inside) * ((end - entry) / unit) ** 2 / 12
    if not variance:
        return None
    statistic = excess / math.sqrt(variance)
    return statistic, math.erfc(abs(statistic) / math.sqrt(2))
