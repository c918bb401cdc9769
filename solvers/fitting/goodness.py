"""Whether censored or truncated lives speak against a law."""

import math
from typing import Any

import numpy as np
import scipy.special

from smod.compiler.laws.law import Law, quiet
from smod.solvers.fitting.estimates import maximise
from smod.solvers.fitting.laws import height_near
from smod.solvers.fitting.samples import Lives
from smod.solvers.numerics.arrays import Floats

_PER_SPAN, _MOST_SPANS = 5, 8  # the failures in a span of age, and the spans
_MOST_ROWS = 20_000  # that it takes to place the spans
_FACTORS = (-30, 30)  # the bounds of their logarithms


@quiet
def hazard_test(lives: Lives, law: Law, is_fitted: bool) -> float | None:
    """The p-value of a likelihood ratio, against the law's hazard times a free factor on each of a few spans of age.

    The spans hold equal shares of the failures, and one more follows the last. The law is not fitted again under
    the factors, so the test errs on its side. None with too few failures.
    """
    spans = min(int(lives.failures // _PER_SPAN), _MOST_SPANS)
    rows = np.flatnonzero(lives.failed)
    if len(rows) > _MOST_ROWS:
        rows = np.append(rows[:: len(rows) // _MOST_ROWS], rows[lives.times[rows].argmax()])
    ages, places = np.unique(lives.times[rows], return_inverse=True)
    if spans < 2 or len(ages) < 2:
        return None
    within, totals = lives.in_interval, np.bincount(places, lives.counts[rows]).cumsum()
    # Exact ages may be rounded, so the cuts fall between them.
    cuts = ages if within.any() else ages + np.append(np.diff(ages), np.diff(ages).min()) / 2
    cuts = np.unique(cuts[totals.searchsorted(totals[-1] * np.arange(1, spans + 1) / spans)])
    edges = np.append(0, law.cumulative_hazard(cuts))
    tops, late, enclosed = np.append(edges[1:], np.inf), lives.entries > 0, lives.counts[within]
    entered, reached, ended = map(law.cumulative_hazard, (lives.entries[late], lives.last_working, lives.times[within]))
    capped, entrants = np.empty(len(reached)), lives.counts[late]
    spent = [lives.counts @ np.minimum(reached, top, out=capped) - entrants @ np.minimum(entered, top) for top in tops]
    expected = np.diff(spent, prepend=0).clip(0)
    windows = ended[:, None].clip(edges, tops) - reached[within, None].clip(edges, tops)
    if not (np.isfinite(expected).all() and np.isfinite(windows).all()):
        return None
    exact = np.flatnonzero(lives.failed & ~within)
    seen = np.bincount(cuts.searchsorted(lives.times[exact]), lives.counts[exact], len(edges))

    def lowered(logs: Any) -> tuple[float, Any]:
        factors = np.exp(logs)
        hazards = windows @ factors
        height = seen @ logs - expected @ factors + enclosed @ np.log(-np.expm1(-hazards))
        return -height, factors * (expected - (enclosed / np.expm1(hazards)) @ windows) - seen

    start = np.zeros(len(edges))
    if within.any():
        from scipy.optimize import minimize

        best = minimize(lowered, start, jac=True, method="L-BFGS-B", bounds=[_FACTORS] * len(edges)).x
    else:
        best = np.nan_to_num(np.log(seen / expected)).clip(*_FACTORS)
    # Twice the hazard that is outlived after the last failure is itself a chi-square with two degrees of freedom.
    freedom = len(cuts) - is_fitted + 2 * bool(expected[-1] > 0)
    gain = max(lowered(start)[0] - lowered(best)[0], 0)
    return float(scipy.special.chdtrc(max(freedom, 1), 2 * gain))


class _WeakShare(Law):
    """Only a share of the units can fail, by this law."""

    def __init__(self, law: Law, share: float) -> None:
        super().__init__(math.inf)
        self._law, self._share = law, share

    def cumulative_hazard(self, ages: Floats) -> Floats:
        return -np.log1p(-self._share * self._law.cdf(ages))

    def log_density(self, times: Floats) -> Floats:
        return math.log(self._share) + self._law.log_density(times)


def weak_share_test(lives: Lives, name: str, log_likelihood: float) -> tuple[float, float]:
    """The likeliest share in a limited failure population (Meeker, Technometrics, 1987), and a p-value for 1.

    That is a bound, so the likelihood ratio has half the tail of a chi-square.
    """
    likelihood, seen = lives.likelihood(), lives.failures / (lives.counts.sum() + 1)

    def height(point: Floats) -> float:
        share = float(scipy.special.expit(point[2]))
        return height_near(name, point[0], point[1], lambda law: likelihood(_WeakShare(law, share)))

    centre = np.average(np.log(lives.times[lives.failed]), weights=lives.counts[lives.failed])
    start = np.array([centre, 0.5, scipy.special.logit(seen)])
    best = maximise(height, start, xatol=0.01, fatol=0.01, maxfev=400, initial_simplex=[start, *(start + np.eye(3))])
    gain = max(height(best) - log_likelihood, 0)
    return float(scipy.special.expit(best[2])), float(scipy.special.chdtrc(1, 2 * gain) / 2)
