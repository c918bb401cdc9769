"""Failures within intervals, held parameters, and what simulated data say of each interval, bound, band and draw."""

import math
import re

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

from smod import NoAnswerError
from smod._analyses.fitting import curves, kinds
from smod.solvers.fitting.draws import joint_draws
from smod.solvers.fitting.empirical import kaplan_meier, turnbull
from smod.solvers.fitting.goodness import hazard_test
from smod.solvers.fitting.laws import fitted_law
from smod.solvers.fitting.lifetimes import fit_lives
from smod.solvers.fitting.samples import Lives
from smod.solvers.fitting.wear import fit_wear
from tests.solvers.fitting.test_lifetimes import TRUE, each_law, lives_of, reference, sample

WEIBULL = fitted_law("weibull", TRUE["weibull"])


def inspected(lives, step=40.0, exact=0.0):
    """Failures are found at rounds, but for the first share of the rows."""
    kept = (np.arange(len(lives.times)) < exact * len(lives.times)) | ~lives.failed
    rounds = step * np.ceil(lives.times / step)
    return lives._replace(times=np.where(kept, lives.times, rounds), after=np.where(kept, lives.times, rounds - step))


def mixed(law):
    lives = inspected(sample(law, 80), exact=0.3)
    return lives._replace(counts=1.0 + np.arange(len(lives.times)) % 3)


@np.errstate(divide="ignore")
def height(lives, law):
    after = np.maximum(lives.after, lives.entries)
    chances = np.where(after < lives.times, law.cdf(lives.times) - law.cdf(after), law.pdf(lives.times))
    return lives.counts @ np.log(np.where(lives.failed, chances, law.sf(lives.times)) / law.sf(lives.entries))


def agrees(estimate, log_likelihood, start):
    """With a search of its own over the parameters in `start`."""

    def lowered(logs):
        return -log_likelihood(estimate.parameters | dict(zip(start, np.exp(logs), strict=True)))

    best = minimize(lowered, np.log(list(start.values())), method="Nelder-Mead", options={"xatol": 1e-6})
    assert [estimate.parameters[name] for name in start] == pytest.approx(np.exp(best.x), rel=1e-4)
    assert (estimate.log_likelihood, estimate.free) == (pytest.approx(-best.fun, abs=1e-7), len(start))


@each_law
@pytest.mark.parametrize("held", [None, 0, -1])
def test_any_law_with_intervals_entries_counts_and_a_held_parameter(law, held):
    lives, name = mixed(law), None if held is None else list(TRUE[law])[held]
    fixed = {name: 1.2 * TRUE[law][name]} if name else {}
    estimate = fit_lives(lives, law, fixed=fixed)
    assert all(estimate.parameters[name] == fixed[name] and estimate.intervals[name] is None for name in fixed)
    if start := {name: value for name, value in TRUE[law].items() if name not in fixed}:
        agrees(estimate, lambda values: height(lives, reference(law, *map(values.get, TRUE[law]))), start)
    else:
        assert estimate.log_likelihood == pytest.approx(height(lives, reference(law, *fixed.values())))


@pytest.mark.parametrize("fixed", [{}, {"shape": 2}, {"location": 150}], ids=str)
def test_a_location_with_intervals(fixed):
    lives = inspected(lives_of(200 + 100 * np.random.default_rng(1).weibull(2, 60)), step=15)
    start = {name: x for name, x in {"shape": 2, "scale": 100, "location": 200}.items() if name not in fixed}
    estimate = fit_lives(lives, "weibull", location=True, fixed=fixed)
    agrees(estimate, lambda x: height(lives, stats.weibull_min(x["shape"], x["location"], x["scale"])), start)


@pytest.mark.parametrize("shape", [0.05, 2.5, 60])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_one_failure_is_enough_with_a_known_shape(shape, unit):
    times = np.array([3.0, 10, 40])
    estimate = fit_lives(lives_of(unit * times, [False, False, True]), "weibull", fixed={"shape": shape})
    assert estimate.parameters["scale"] == pytest.approx(unit * (times**shape).sum() ** (1 / shape), rel=1e-5)


@pytest.mark.parametrize("fixed", [{"shape": 0.3}, {"scale": 0.4}, {"power": 1.3}], ids=str)
def test_wear_with_a_held_parameter(fixed):
    times = np.arange(0, 200, 10.0)
    rises = np.random.default_rng(1).gamma(0.2 * np.diff(times**1.2), 0.5)
    start = {name: x for name, x in {"shape": 0.2, "scale": 0.5, "power": 1.2}.items() if name not in fixed}
    estimate = fit_wear([(times, np.append(0, rises.cumsum()))], True, fixed=fixed)
    agrees(
        estimate,
        lambda x: stats.gamma.logpdf(rises, x["shape"] * np.diff(times ** x["power"]), scale=x["scale"]).sum(),
        start,
    )


@pytest.mark.parametrize(
    ("law", "times", "failed", "after"),
    [
        ("weibull", [5, 9], [1, 1], [0, 5]),
        ("weibull", [5, 5], [1, 0], [0, 5]),
        ("lognormal", [5, 5, 9, 9, 9], [1, 0, 1, 0, 0], [0, 5, 0, 9, 9]),
        ("exponential", [5, 9], [1, 1], [0, 0]),
    ],
)
def test_intervals_that_determine_no_law(law, times, failed, after):
    with pytest.raises(NoAnswerError, match=r"one time|no maximum"):
        fit_lives(lives_of(times, np.array(failed, bool))._replace(after=np.array(after, float)), law)


@pytest.mark.parametrize(
    ("law", "fixed"),
    [("exponential", {}), ("weibull", {"shape": 2.5}), ("gamma", {"shape": 3}), ("lognormal", {"sigma": 0.5})],
)
def test_at_the_bound_no_failure_has_the_stated_chance(law, fixed):
    lives = lives_of([400, 1000], False, np.array([100.0, 0]), np.array([2.0, 5]))
    with pytest.raises(NoAnswerError, match="90 % confidence") as caught:
        fit_lives(lives, law, confidence=0.9, fixed=fixed)
    bound = float(re.search(r"at least ([\d.]+)", caught.value.cause)[1])
    least = reference(law, *(fixed.get(name, 1 / bound if name == "rate" else bound) for name in TRUE[law]))
    assert (least.sf(400) / least.sf(100)) ** 2 * least.sf(1000) ** 5 == pytest.approx(0.1, rel=1e-3)


def test_turnbull_is_kaplan_meier_for_exact_ages():
    lives = sample("weibull", 60)
    ages, survival = turnbull(lives, WEIBULL)
    assert survival[2::2] == pytest.approx(kaplan_meier(lives, WEIBULL, ages[2::2]), abs=1e-5)


def test_turnbull_is_the_isotonic_regression_for_single_inspections():
    """Of ten units each, 2, 6, 4 and 9 have failed: the middle two are pooled."""
    times, failed = np.tile([10.0, 20, 30, 40], 2), np.arange(8) < 4
    lives = Lives(times, failed, np.zeros(8), np.array([2.0, 6, 4, 9, 8, 4, 6, 1]), np.where(failed, 0, times))
    assert np.interp(times[:4], *turnbull(lives, WEIBULL)) == pytest.approx([0.8, 0.5, 0.5, 0.1], abs=1e-5)


def test_turnbull_with_entries_is_the_life_table():
    """Two of ten fail by 10. Twelve more enter then, and five of the twenty fail by 20."""
    columns = [10, 20, 20, 20, 20], [1, 1, 0, 1, 0], [0, 0, 0, 10, 10], [2, 1, 7, 4, 8], [0, 10, 20, 0, 20]
    lives = Lives._make(np.array(column, float) for column in columns)
    curve = turnbull(lives._replace(failed=lives.failed > 0), WEIBULL)
    assert np.interp([10, 20], *curve) == pytest.approx([0.8, 0.6])


def weibull_lives(size, random, end=math.inf):
    times = WEIBULL.sample(random, size)
    return lives_of(np.minimum(times, end), times < end)


@pytest.mark.parametrize("fixed", [{}, {"shape": 2.2}], ids=str)
def test_the_intervals_cover(fixed):
    random, truth = np.random.default_rng(1), {"scale": 100, "mtbf": WEIBULL.mean}
    fits = [fit_lives(inspected(weibull_lives(40, random, 120)), "weibull", False, 0.8, fixed) for _ in range(100)]
    for name, value in truth.items():
        assert 70 <= sum(fit.intervals[name][0] < value < fit.intervals[name][1] for fit in fits) <= 90


@pytest.mark.parametrize("size", [6, 30, 20_000])
def test_the_draws_of_a_lognormal_law_give_the_exact_intervals(size):
    logs = np.random.default_rng(1).normal(4, 0.6, size)
    draws = joint_draws(fit_lives(lives_of(np.exp(logs)), "lognormal").surface, 2000, 0)
    shares, spread = [0.05, 0.5, 0.95], logs.std(ddof=1)
    mu, sigma = (np.quantile(draws[name], shares) for name in ("mu", "sigma"))
    assert stats.t.cdf((mu - logs.mean()) / spread * size**0.5, size - 1) == pytest.approx(shares, abs=0.008)
    assert stats.chi2.sf((size - 1) * (spread / sigma) ** 2, size - 1) == pytest.approx(shares, abs=0.008)


def test_the_band_of_an_exponential_law_is_the_exact_one():
    lives = lives_of([20, 50, 130])
    drawn = curves.of_lives(kinds.of_lives(lives, "exponential", "likelihood", False, None, 0.9, 0), lives)
    for edge, share in zip(drawn.band, (0.05, 0.95), strict=True):
        rates = -np.log1p(-edge) / drawn.fitted_cdfs[0][0]
        assert stats.chi2.cdf(2 * 200 * rates, 6) == pytest.approx(share, abs=0.004)


def test_the_percentiles_of_the_draws_cover():
    random, ranks = np.random.default_rng(1), []
    for seed in range(60):
        draws = joint_draws(fit_lives(weibull_lives(12, random, 130), "weibull").surface, 100, seed)
        ranks.append(np.mean((50 / draws["scale"]) ** draws["shape"] < 0.5**2.2))
    assert stats.kstest(ranks, "uniform").pvalue > 0.05


@pytest.mark.parametrize("observe", [lambda lives: lives, inspected], ids=["exact", "inspected"])
def test_the_hazard_test_tells_a_bathtub_from_a_weibull_law(observe):
    def p_value(times):
        lives = observe(lives_of(np.minimum(times, 240), times < 240))
        return hazard_test(lives, fitted_law("weibull", fit_lives(lives, "weibull").parameters), True)

    random = np.random.default_rng(1)
    assert sum(p_value(WEIBULL.sample(random, 60)) < 0.05 for _ in range(40)) <= 4
    assert p_value(np.minimum(2000 * random.weibull(0.4, 150), 200 * random.weibull(8, 150))) < 1e-4
