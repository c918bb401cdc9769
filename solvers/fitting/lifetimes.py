"""A life law from failures and suspensions, with its intervals."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping

import numpy as np

from smod.compiler.laws.law import special
from smod.compiler.laws.power_hazard import PowerHazard
from smod.compiler.laws.registry import family_named
from smod.solvers.fitting import bootstrap, estimates, weibull
from smod.solvers.fitting.estimates import Estimate, Intervals, Parameters, Surface, by_logarithm, covariance, maximise
from smod.solvers.fitting.laws import fitted_law, height_near, parameter_names, values_near
from smod.solvers.fitting.samples import Lives
from smod.solvers.numerics.accuracy import SAME_INSTANT
from smod.solvers.numerics.arrays import Floats
from smod.solvers.numerics.line_search import root
from smod.statelang.errors import NoAnswerError

FIGURES = ("mtbf", "b10")  # an estimate has their intervals beside those of its parameters
_FARTHEST = 30  # of the logarithm of the width, from that of the data
_LOG_TIMES = 700  # as far as floating point goes


def fit_lives(
    lives: Lives, law: str, location: bool = False, confidence: float = 0.95, fixed: Mapping[str, float] | None = None
) -> Estimate:
    """By maximum likelihood. Failures are at positive times."""
    fixed = fixed or {}
    if not lives.failures:
        raise without_failures(lives, law, fixed, confidence)
    lives = informative(lives, spread=len(set(parameter_names(law)) - set(fixed)) > 1)
    best = _with_location(lives, fixed, confidence) if location or "location" in fixed else _best(lives, law, fixed)
    surface = best.surface
    assert surface
    if lives.in_interval.any() and best.free > 1 and surface.spread is not None:
        # Student's point for the normal one, since the spread of the life is estimated too.
        student = special.stdtrit(max(lives.failures - 1, 1), (1 + confidence) / 2)
        surface = surface._replace(spread=surface.spread * (student / estimates.normal_point(confidence)) ** 2)
    intervals = _intervals(law, surface, confidence) | best.intervals | dict.fromkeys(fixed)
    return best._replace(intervals=intervals)


def without_failures(lives: Lives, law: str, fixed: Mapping[str, float], confidence: float) -> NoAnswerError:
    """Says what can still be said: the life below which no failure at all has a chance under 1 - confidence.

    For a Weibull law, scale^shape = sum of t^shape / -log(1 - confidence) (Nelson, J. Quality Technology, 1985).
    """
    cause = "there is no failure, so the data give no estimate of the life"
    fix = "check the events: 1 is a failure, and 0 a unit that still works"
    free = [name for name in parameter_names(law) if name not in fixed]
    exposure, level = float(lives.counts @ (lives.times - lives.entries)), math.log1p(-confidence)
    sure = f"with {100 * confidence:g} % confidence"
    if exposure > 0 and free not in (["scale"], ["mu"]):
        cause += f". If the hazard is constant, the MTBF is at least {exposure / -level:.5g}, {sure}"
        fix += "; for a Weibull law of known shape, give --fix shape=VALUE" * (law != "exponential")
    elif exposure > 0:
        likelihood, (name,) = lives.likelihood(), free

        def values(log_time: float) -> dict[str, float]:
            return {**fixed, name: log_time if name == "mu" else math.exp(log_time)}

        def excess(log_time: float) -> float:
            return math.exp(likelihood(fitted_law(law, values(log_time)))) - math.exp(level)

        if excess(-_LOG_TIMES) < 0 < excess(_LOG_TIMES):
            bound = values(root(excess, -_LOG_TIMES, _LOG_TIMES, absolute=1e-10))
            mtbf, b10 = mean_and_b10(law, bound)
            cause += f". But {sure}, {name} is at least {bound[name]:.5g}, the MTBF {mtbf:.5g} and b10 {b10:.5g}"
    return NoAnswerError(cause, fix=fix)


def fit_ranks(lives: Lives, method: str, confidence: float = 0.95, seed: int = 0) -> Estimate:
    """A Weibull law by regression on `mean-ranks` or `median-ranks`."""
    lives = informative(lives, spread=True, confidence=confidence)
    values = weibull.by_ranks(lives, method)
    intervals: Intervals = dict.fromkeys([*values, *FIGURES])
    if lives.complete:
        intervals |= bootstrap.rank_intervals(values, int(lives.failures), method, confidence, seed)
    notes = () if lives.complete else ("With suspensions, only the fit by likelihood has intervals.",)
    return Estimate(values, intervals, lives.likelihood()(fitted_law(weibull.NAME, values)), 2, notes)


def given_law(lives: Lives, law: str, values: Mapping[str, float]) -> Estimate:
    height = lives.likelihood()(fitted_law(law, values))
    return Estimate(dict(values), dict.fromkeys([*values, *FIGURES]), height, 0, ())


def mean_and_b10(name: str, values: Mapping[str, float]) -> Floats:
    """B10 is the age by which a tenth of the units have failed."""
    law = fitted_law(name, values)
    with np.errstate(all="ignore"):
        return np.append(law.mean, law.quantile(np.array([0.1])))


def rank_laws(lives: Lives, laws: Iterable[str], confidence: float = 0.95) -> tuple[dict[str, Estimate], list[str]]:
    """The laws from the least AIC up, and why any is missing."""
    informative(lives, spread=True, confidence=confidence)
    fits, notes = {}, []
    for law in laws:
        try:
            fits[law] = fit_lives(lives, law, confidence=confidence)
        except NoAnswerError as error:
            notes.append(f"No {law} law is ranked, since {error.cause}.")
    return dict(sorted(fits.items(), key=lambda item: item[1].aic)), notes


def informative(lives: Lives, spread: bool, confidence: float = 0.95) -> Lives:
    """The rows that count, if they determine a mean, and a `spread` where one is wanted."""
    lives = lives.where((lives.counts > 0) & (lives.times > 0))
    if not lives.failed.any():
        raise without_failures(lives, weibull.NAME, {}, confidence)
    if spread and not (lives.failed & (lives.times < lives.last_working.max() * (1 - SAME_INSTANT))).any():
        one = "the only failure has no suspension after it"
        cause = one if lives.failures == 1 else "the failures are all at one time, with no suspension after it"
        if lives.in_interval.any():
            cause = "the failures may all have come at one time, with no suspension after it"
        fix = "add data, hold the shape with --fix, or use --law exponential"
        raise NoAnswerError(f"{cause}, so the spread of the life has no estimate", fix=fix)
    return lives


def _by_factors(values: Mapping[str, float]) -> Parameters:
    return lambda point: {name: value * math.exp(x) for (name, value), x in zip(values.items(), point, strict=True)}


def _best(lives: Lives, law: str, fixed: Mapping[str, float]) -> Estimate:
    """With its surface, and without intervals."""
    family, is_exact = family_named(law), not lives.in_interval.any()
    likelihood = functools.cache(lives.likelihood)  # a closed form needs it only for the draws
    rate = lives.failures / float(lives.counts @ ((lives.last_working + lives.times) / 2 - lives.entries))

    def height(values: Mapping[str, float]) -> float:
        return likelihood()(fitted_law(law, values))

    if fixed or (family.is_memoryless and not is_exact):
        # The longest life is within reach of a law of that size, however steep it is held to be.
        starts = [
            values_near(law, math.log(time), width) for time in (1 / rate, lives.times.max()) for width in (0, -1)
        ]
        start = max(starts, key=lambda values: height({**values, **fixed}))
        steps = {name: 1 if name in family.logarithmic else float(lives.times.max()) for name in family.signed}
        return estimates.fit_free(height, start, fixed, 0.95, steps)._replace(intervals={})
    if not (is_exact and issubclass(family, PowerHazard)):
        return _by_search(lives, law)
    spread: Floats | None
    if family.is_memoryless:
        values, top, spread = {"rate": rate}, lives.failures * (math.log(rate) - 1), np.array([[1 / lives.failures]])
    else:
        peak = weibull.most_likely(lives)
        values, top = {"shape": peak.shape, "scale": peak.scale}, peak.log_likelihood
        (a, b), (_, c) = peak.information.tolist()
        spread = np.array([[c, -b], [-b, a]]) / (a * c - b * b) if a * c > b * b else None
    parameters = _by_factors(values)
    surface = Surface(lambda point: height(parameters(point)), parameters, np.zeros(len(values)), spread)
    return Estimate(values, {}, top, len(values), (), surface)


def _by_search(lives: Lives, law: str) -> Estimate:
    weights = lives.counts / lives.counts.sum()
    logs = np.log((lives.last_working + lives.times) / 2)
    centre = float(weights @ logs)
    width = math.sqrt(weights @ ((logs - centre) ** 2 + (np.log(lives.times) - logs) ** 2 / 3))

    likelihood = lives.likelihood()

    def place(point: Floats) -> tuple[float, float]:
        return centre + width * point[0], math.log(width) + point[1]

    def height(point: Floats) -> float:
        return height_near(law, *place(point), likelihood) if abs(point[1]) < _FARTHEST else -math.inf

    point, closed = np.zeros(2), None
    if lives.complete:
        # Taken about the centre, so that neither a large unit of time nor a small spread loses digits.
        closed = family_named(law).complete_fit(centre, width, math.log1p(weights @ np.expm1(logs - centre)))
    if closed:
        point = np.array([(closed[0] - centre) / width, math.log(closed[1] / width)])
    else:
        while height(point) == -math.inf and point[1] < _FARTHEST:  # a light tail may not reach the longest life
            point[1] += 1
        simplex, failures = point + np.array([[0, 0], [1, 0], [0, 0.5]]), lives.failures
        point = maximise(
            lambda x: height(x) / failures, point, xatol=1e-8, fatol=1e-9, maxfev=1500, initial_simplex=simplex
        )
    top = height(point)
    spread = covariance(height, point) if math.isfinite(top) else None
    # On a ridge that rises for ever, the search stops where the likelihood is flat.
    if not math.isfinite(top) or (not closed and (spread is None or spread[1, 1] > estimates.FLAT)):
        cause = f"the {law} likelihood has no maximum that these data determine"
        raise NoAnswerError(cause, fix="add data, or fit another law")
    surface = Surface(height, lambda x: values_near(law, *place(x)), point, spread)
    return Estimate(surface.parameters(point), {}, top, 2, (), surface)


def _with_location(lives: Lives, fixed: Mapping[str, float], confidence: float) -> Estimate:
    """With the interval of the location alone."""
    held = {name: value for name, value in fixed.items() if name != "location"}
    first, shift = float(lives.times[lives.failed].min()), fixed.get("location")
    if shift is None:
        if not held and len(np.unique(lives.times[lives.failed])) < 3:
            raise NoAnswerError("a location needs failures at three different times", fix="fit without --location")
        shift = weibull.best_location(lives, lambda moved: _best(moved, weibull.NAME, held).log_likelihood)
    elif shift >= first:
        raise NoAnswerError(f"a unit failed by {first:g}, within the location that is held", fix="hold a lower one")
    best = _best(lives.since(shift), weibull.NAME, held)
    inner, likelihood = best.surface, lives.likelihood()
    assert inner
    surface = inner._replace(parameters=lambda point: inner.parameters(point) | {"location": shift})
    best = best._replace(parameters=best.parameters | {"location": shift}, surface=surface)
    if "location" in fixed:
        return best

    def parameters(point: Floats) -> dict[str, float]:
        return inner.parameters(point[:-1]) | {"location": first - (first - shift) * math.exp(point[-1])}

    def height(point: Floats) -> float:
        return likelihood(fitted_law(weibull.NAME, parameters(point)))

    def density(point: Floats) -> float:
        """Every location from 0 to the first failure is as likely beforehand."""
        return height(point) + point[-1] if parameters(point)["location"] >= 0 else -math.inf

    point = np.append(inner.point, 0)
    if shift:
        spread = covariance(height, point)
        gaps = by_logarithm(first - shift, None if spread is None else spread[-1, -1], confidence)
        intervals = _intervals(weibull.NAME, Surface(height, parameters, point, spread), confidence)
        intervals["location"] = gaps and (max(first - gaps[1], 0.0), first - gaps[0])
    else:
        spread, intervals = None, _intervals(weibull.NAME, surface, confidence) | {"location": None}
    notes = ("The location lies on its bound 0. The other intervals take that as known.",) * (not shift)
    return best._replace(
        intervals=intervals, free=best.free + 1, notes=notes, surface=Surface(density, parameters, point, spread)
    )


def _intervals(law: str, surface: Surface, confidence: float) -> Intervals:
    def figures(x: Floats) -> dict[str, float]:
        values = surface.parameters(x)
        own = {name: values[name] for name in parameter_names(law)}
        return own | dict(zip(FIGURES, mean_and_b10(law, values).tolist(), strict=True))

    return estimates.delta_intervals(figures, family_named(law).signed, surface.point, surface.spread, confidence)
