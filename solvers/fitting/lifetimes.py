"""A life law from failures and suspensions, with its intervals."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import minimize

from smod.compiler.expressions.arrays import Floats
from smod.solvers.fitting import lifetimes_bootstrap as bootstrap
from smod.solvers.fitting import lifetimes_weibull as weibull
from smod.solvers.fitting.estimates import Estimate, Interval, by_logarithm, covariance, normal_point
from smod.solvers.fitting.lifetimes_laws import PARAMETERS, Lives, log_likelihood, mean_and_b10
from smod.statelang.errors import NoAnswerError

FIGURES = ("mtbf", "b10")  # an estimate has their intervals beside those of its parameters

# From coordinates of a size near 1, which are the same in any unit of time, to the parameters.
_Chart = Callable[[Floats], dict[str, float]]


def fit_lives(lives: Lives, law: str, location: bool = False, confidence: float = 0.95) -> Estimate:
    """By maximum likelihood. Failures are at positive times."""
    lives = informative(lives, spread=law != "exponential")
    notes: tuple[str, ...] = ()
    if law == "exponential":
        rate = lives.failures / float(lives.counts @ (lives.times - lives.entries))
        values, top = {"rate": rate}, lives.failures * (math.log(rate) - 1)
        chart, point, spread = _by_factors(values), np.zeros(1), np.array([[1 / lives.failures]])
        return Estimate(values, _intervals(law, chart, point, spread, confidence), top, 1, notes)
    if law != "weibull":
        return _by_search(lives, law, confidence)
    if location and len(np.unique(lives.times[lives.failed])) < 3:
        raise NoAnswerError("a location needs failures at three different times", fix="fit without --location")
    shift = weibull.best_location(lives) if location else 0.0
    found = weibull.most_likely(lives.after(shift) if shift else lives)
    values = {"shape": found.shape, "scale": found.scale}
    if shift:
        intervals = _with_location(lives, values, shift, confidence)
    else:
        (a, b), (_, c) = found.information.tolist()
        inverse = np.array([[c, -b], [-b, a]]) / (a * c - b * b) if a * c > b * b else None
        intervals = _intervals(law, _by_factors(values), np.zeros(2), inverse, confidence)
    if location and not shift:
        intervals["location"] = None
        notes = ("The location lies on its bound 0. The other intervals take that as known.",)
    return Estimate(
        values | {"location": shift} if location else values, intervals, found.log_likelihood, 2 + location, notes
    )


def fit_ranks(lives: Lives, method: str, confidence: float = 0.95, seed: int = 0) -> Estimate:
    """A Weibull law by regression on `mean-ranks` or `median-ranks`."""
    lives = informative(lives, spread=True)
    values = weibull.by_ranks(lives, method)
    intervals: dict[str, Interval | None] = dict.fromkeys([*values, *FIGURES])
    if lives.complete:
        intervals |= bootstrap.rank_intervals(values, int(lives.failures), method, confidence, seed)
    notes = () if lives.complete else ("With suspensions, only the fit by likelihood has intervals.",)
    return Estimate(values, intervals, log_likelihood("weibull", values, lives), 2, notes)


def given_law(lives: Lives, law: str, values: Mapping[str, float]) -> Estimate:
    return Estimate(dict(values), dict.fromkeys([*values, *FIGURES]), log_likelihood(law, values, lives), 0, ())


def rank_laws(lives: Lives, confidence: float = 0.95) -> tuple[dict[str, Estimate], list[str]]:
    """The laws from the least AIC up, and why any is missing."""
    informative(lives, spread=True)
    found, notes = {}, []
    for law in PARAMETERS:
        try:
            found[law] = fit_lives(lives, law, confidence=confidence)
        except NoAnswerError as error:
            notes.append(f"No {law} law is ranked, since {error.cause}.")
    return dict(sorted(found.items(), key=lambda item: item[1].aic)), notes


def informative(lives: Lives, spread: bool) -> Lives:
    """The rows that count, if they determine a mean, and a `spread` where one is wanted."""
    lives = lives.where((lives.counts > 0) & (lives.times > 0))
    if not lives.failed.any():
        cause = "there is no failure, so the data give no estimate of the life"
        raise NoAnswerError(cause, fix="check the events: 1 is a failure, and 0 a unit that still works")
    if spread and not (lives.failed & (lives.times < lives.times.max() * (1 - 1e-12))).any():
        one = "the only failure has no suspension after it"
        cause = one if lives.failures == 1 else "the failures are all at one time, with no suspension after it"
        raise NoAnswerError(
            f"{cause}, so the spread of the life has no estimate", fix="add data, or use --law exponential"
        )
    return lives


def _by_factors(values: Mapping[str, float]) -> _Chart:
    return lambda point: {name: value * math.exp(x) for (name, value), x in zip(values.items(), point, strict=True)}


def _by_search(lives: Lives, law: str, confidence: float) -> Estimate:
    weights = lives.counts / lives.counts.sum()
    logs = np.log(lives.times)
    centre = float(weights @ logs)
    width = math.sqrt(weights @ (logs - centre) ** 2)

    def chart(point: Floats) -> dict[str, float]:
        """From a centre and a width of the log times, which are nearly independent."""
        middle, deviation = centre + width * point[0], width * np.exp(point[1])
        if law == "lognormal":
            return {"mu": float(middle), "sigma": float(deviation)}
        return {"shape": float(deviation**-2), "scale": float(np.exp(middle) * deviation**2)}

    def height(point: Floats) -> float:
        with np.errstate(all="ignore"):
            return log_likelihood(law, chart(point), lives) if abs(point[1]) < 30 else -math.inf

    point = np.zeros(2)
    if law == "gamma" and lives.complete:
        # Taken about the centre, so that neither a large unit of time nor a small spread loses digits.
        excess = math.log1p(weights @ np.expm1(logs - centre))
        shape = bootstrap.gamma_shapes(np.array([max(excess, width**2 * 1e-3)])).item()
        point = np.array([excess / width, -math.log(shape * width**2) / 2])
    elif not lives.complete:
        options = {"xatol": 1e-8, "fatol": 1e-9, "maxfev": 1500, "initial_simplex": [[0, 0], [1, 0], [0, 0.5]]}
        search: Any = minimize  # its stubs take no function of an array of any shape
        point = search(
            lambda x: min(-height(x) / lives.failures, 1e300), point, method="Nelder-Mead", options=options
        ).x
    top = height(point)
    spread = covariance(height, point) if math.isfinite(top) else None
    # On a ridge that rises for ever, the search stops where the likelihood is flat.
    if not math.isfinite(top) or (not lives.complete and (spread is None or spread[1, 1] > 1e3)):
        cause = f"the {law} likelihood has no maximum that these data determine"
        raise NoAnswerError(cause, fix="add data, or fit another law")
    return Estimate(chart(point), _intervals(law, chart, point, spread, confidence), top, 2, ())


def _with_location(
    lives: Lives, values: Mapping[str, float], shift: float, confidence: float
) -> dict[str, Interval | None]:
    first = float(lives.times[lives.failed].min())

    def chart(point: Floats) -> dict[str, float]:
        return _by_factors(values)(point[:2]) | {"location": first - (first - shift) * math.exp(point[2])}

    spread = covariance(lambda point: log_likelihood("weibull", chart(point), lives), np.zeros(3))
    gaps = by_logarithm(first - shift, None if spread is None else spread[2, 2], confidence)
    found = _intervals("weibull", chart, np.zeros(3), spread, confidence)
    return found | {"location": gaps and (max(first - gaps[1], 0.0), first - gaps[0])}


def _intervals(
    law: str, chart: _Chart, point: Floats, spread: Floats | None, confidence: float
) -> dict[str, Interval | None]:
    """By the delta method, on the logarithm of everything but mu."""
    names = [*PARAMETERS[law], *FIGURES]
    if spread is None:
        return dict.fromkeys(names)

    def figures(x: Floats) -> Floats:
        values = chart(x)
        own = [values[name] if name == "mu" else math.log(values[name]) for name in PARAMETERS[law]]
        return np.append(own, np.log(mean_and_b10(law, values)))

    with np.errstate(all="ignore"):
        slopes = np.array([figures(point + step) - figures(point - step) for step in 1e-5 * np.eye(len(point))]) / 2e-5
        middles = figures(point)
        halves = normal_point(confidence) * np.sqrt((slopes.T @ spread @ slopes).diagonal())
        ends = np.column_stack([middles - halves, middles + halves])
        ends = np.where(np.array(names)[:, None] == "mu", ends, np.exp(ends))
    return {
        name: (low, high) if math.isfinite(high - low) else None
        for name, (low, high) in zip(names, ends.tolist(), strict=True)
    }
