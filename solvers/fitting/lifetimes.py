"""A life law from failures and suspensions, with its intervals."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from smod.compiler.laws.power_hazard import PowerHazard
from smod.compiler.laws.registry import family_named
from smod.solvers.fitting import bootstrap, estimates, weibull
from smod.solvers.fitting.estimates import Estimate, Intervals, Parameters, by_logarithm, covariance, maximise
from smod.solvers.fitting.laws import fitted_law, height_near, parameter_names, values_near
from smod.solvers.fitting.samples import Lives
from smod.solvers.numerics.accuracy import SAME_INSTANT
from smod.solvers.numerics.arrays import Floats
from smod.statelang.errors import NoAnswerError

FIGURES = ("mtbf", "b10")  # an estimate has their intervals beside those of its parameters
_FARTHEST = 30  # of the logarithm of the width, from that of the data
_FLAT = 1e3  # a variance of that logarithm which shows a ridge rather than a peak


def fit_lives(lives: Lives, law: str, location: bool = False, confidence: float = 0.95) -> Estimate:
    """By maximum likelihood. Failures are at positive times."""
    family = family_named(law)
    lives = informative(lives, spread=not family.is_memoryless)
    notes: tuple[str, ...] = ()
    if family.is_memoryless:
        rate = lives.failures / float(lives.counts @ (lives.times - lives.entries))
        values, top = {"rate": rate}, lives.failures * (math.log(rate) - 1)
        parameters, point, spread = _by_factors(values), np.zeros(1), np.array([[1 / lives.failures]])
        return Estimate(values, _intervals(law, parameters, point, spread, confidence), top, 1, notes)
    if not issubclass(family, PowerHazard):
        return _by_search(lives, law, confidence)
    if location and len(np.unique(lives.times[lives.failed])) < 3:
        raise NoAnswerError("a location needs failures at three different times", fix="fit without --location")
    shift = weibull.best_location(lives) if location else 0.0
    best = weibull.most_likely(lives.since(shift) if shift else lives)
    values = {"shape": best.shape, "scale": best.scale}
    if shift:
        intervals = _with_location(lives, values, shift, confidence)
    else:
        (a, b), (_, c) = best.information.tolist()
        inverse = np.array([[c, -b], [-b, a]]) / (a * c - b * b) if a * c > b * b else None
        intervals = _intervals(law, _by_factors(values), np.zeros(2), inverse, confidence)
    if location and not shift:
        intervals["location"] = None
        notes = ("The location lies on its bound 0. The other intervals take that as known.",)
    values |= {"location": shift} if location else {}
    return Estimate(values, intervals, best.log_likelihood, len(values), notes)


def fit_ranks(lives: Lives, method: str, confidence: float = 0.95, seed: int = 0) -> Estimate:
    """A Weibull law by regression on `mean-ranks` or `median-ranks`."""
    lives = informative(lives, spread=True)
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
    informative(lives, spread=True)
    fits, notes = {}, []
    for law in laws:
        try:
            fits[law] = fit_lives(lives, law, confidence=confidence)
        except NoAnswerError as error:
            notes.append(f"No {law} law is ranked, since {error.cause}.")
    return dict(sorted(fits.items(), key=lambda item: item[1].aic)), notes


def informative(lives: Lives, spread: bool) -> Lives:
    """The rows that count, if they determine a mean, and a `spread` where one is wanted."""
    lives = lives.where((lives.counts > 0) & (lives.times > 0))
    if not lives.failed.any():
        cause = "there is no failure, so the data give no estimate of the life"
        raise NoAnswerError(cause, fix="check the events: 1 is a failure, and 0 a unit that still works")
    if spread and not (lives.failed & (lives.times < lives.times.max() * (1 - SAME_INSTANT))).any():
        one = "the only failure has no suspension after it"
        cause = one if lives.failures == 1 else "the failures are all at one time, with no suspension after it"
        fix = "add data, or use --law exponential"
        raise NoAnswerError(f"{cause}, so the spread of the life has no estimate", fix=fix)
    return lives


def _by_factors(values: Mapping[str, float]) -> Parameters:
    return lambda point: {name: value * math.exp(x) for (name, value), x in zip(values.items(), point, strict=True)}


def _by_search(lives: Lives, law: str, confidence: float) -> Estimate:
    weights = lives.counts / lives.counts.sum()
    logs = np.log(lives.times)
    centre = float(weights @ logs)
    width = math.sqrt(weights @ (logs - centre) ** 2)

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
    if not math.isfinite(top) or (not closed and (spread is None or spread[1, 1] > _FLAT)):
        cause = f"the {law} likelihood has no maximum that these data determine"
        raise NoAnswerError(cause, fix="add data, or fit another law")
    intervals = _intervals(law, lambda x: values_near(law, *place(x)), point, spread, confidence)
    return Estimate(values_near(law, *place(point)), intervals, top, 2, ())


def _with_location(lives: Lives, values: Mapping[str, float], shift: float, confidence: float) -> Intervals:
    first = float(lives.times[lives.failed].min())

    def parameters(point: Floats) -> dict[str, float]:
        return _by_factors(values)(point[:2]) | {"location": first - (first - shift) * math.exp(point[2])}

    spread = covariance(lambda point: lives.likelihood()(fitted_law(weibull.NAME, parameters(point))), np.zeros(3))
    gaps = by_logarithm(first - shift, None if spread is None else spread[2, 2], confidence)
    intervals = _intervals(weibull.NAME, parameters, np.zeros(3), spread, confidence)
    return intervals | {"location": gaps and (max(first - gaps[1], 0.0), first - gaps[0])}


def _intervals(law: str, parameters: Parameters, point: Floats, spread: Floats | None, confidence: float) -> Intervals:
    def figures(x: Floats) -> dict[str, float]:
        values = parameters(x)
        own = {name: values[name] for name in parameter_names(law)}
        return own | dict(zip(FIGURES, mean_and_b10(law, values).tolist(), strict=True))

    return estimates.delta_intervals(figures, family_named(law).signed, point, spread, confidence)
