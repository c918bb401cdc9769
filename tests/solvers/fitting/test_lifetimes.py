import contextlib
import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

from smod import NoAnswerError
from smod.solvers.fitting.bootstrap import kolmogorov_smirnov
from smod.solvers.fitting.laws import fitted_law
from smod.solvers.fitting.lifetimes import fit_lives, fit_ranks, mean_and_b10, rank_laws
from smod.solvers.fitting.samples import Lives
from smod.statelang.vocabulary import FITTED_LAWS

TRUE = {
    "exponential": {"rate": 0.01},
    "weibull": {"shape": 2.2, "scale": 100},
    "gamma": {"shape": 3, "scale": 30},
    "lognormal": {"mu": 4.4, "sigma": 0.6},
    "gompertz": {"shape": 0.1, "rate": 0.025},
    "loglogistic": {"shape": 3, "scale": 80},
    "normal": {"mean": 90, "sd": 45},
    "inverse_gaussian": {"mean": 100, "shape": 250},
}
each_law = pytest.mark.parametrize("law", FITTED_LAWS)
CLOSED = ["exponential", "weibull", "gamma", "lognormal"]  # whose fit to complete lives needs no search


def reference(law, *values):
    return {
        "exponential": lambda rate: stats.expon(scale=1 / rate),
        "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
        "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
        "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
        "gompertz": lambda shape, rate: stats.gompertz(shape, scale=1 / rate),
        "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
        "normal": lambda mean, sd: stats.truncnorm(-mean / sd, math.inf, mean, sd),
        "inverse_gaussian": lambda mean, shape: stats.invgauss(mean / shape, scale=shape),
    }[law](*values)


def lives_of(times, failed=True, entries=0.0, counts=1.0):
    times = np.asarray(times, float)
    return Lives(times, *(np.broadcast_to(column, times.shape) for column in (failed, entries, counts)))


def observed(lives, random):
    """Half the units enter late, and about a third are suspended."""
    entries = random.uniform(0, 60, len(lives)) * (random.random(len(lives)) < 0.5)
    ends = entries + random.uniform(0, 250, len(lives))
    return lives_of(np.minimum(lives, ends), lives <= ends, entries).where(lives > entries)


def sample(law, size, seed=1):
    random = np.random.default_rng(seed)
    return observed(reference(law, *TRUE[law].values()).rvs(size, random), random)


@each_law
@pytest.mark.parametrize("complete", [False, True])
def test_the_maximum_is_that_of_scipys_densities(law, complete):
    lives = lives_of(sample(law, 60).times) if complete else sample(law, 60)

    def lowered(logs):
        own = reference(law, *np.exp(logs))
        terms = np.where(lives.failed, own.logpdf(lives.times), own.logsf(lives.times))
        return -(terms - own.logsf(lives.entries)).sum()

    found = fit_lives(lives, law)
    best = minimize(lowered, np.log(list(TRUE[law].values())), method="Nelder-Mead", options={"xatol": 1e-7})
    assert list(found.parameters.values()) == pytest.approx(np.exp(best.x), rel=1e-5)
    assert found.log_likelihood == pytest.approx(-best.fun, rel=1e-10)
    own = reference(law, *found.parameters.values())
    assert mean_and_b10(law, found.parameters) == pytest.approx([own.mean(), own.ppf(0.1)])


@pytest.mark.parametrize("law", [*CLOSED, "gompertz"])
def test_intervals_cover_as_often_as_they_say(law):
    random, own, runs = np.random.default_rng(2), reference(law, *TRUE[law].values()), 120
    truth = TRUE[law] | {"mtbf": own.mean(), "b10": own.ppf(0.1)}
    found = [fit_lives(observed(row, random), law, confidence=0.8) for row in own.rvs((runs, 150), random)]
    for name, value in truth.items():
        share = np.mean([fit.intervals[name][0] < value < fit.intervals[name][1] for fit in found])
        assert abs(share - 0.8) < 3 * math.sqrt(0.8 * 0.2 / runs), name


@each_law
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_unit_of_time_does_not_matter(law, factor):
    lives = sample(law, 40)
    first = fit_lives(lives, law)
    second = fit_lives(lives._replace(times=lives.times * factor, entries=lives.entries * factor), law)
    assert np.divide(second.intervals["b10"], factor) == pytest.approx(first.intervals["b10"], rel=1e-5)
    assert second.log_likelihood + lives.failures * math.log(factor) == pytest.approx(first.log_likelihood)


@each_law
def test_a_count_is_that_many_rows(law):
    counted = fit_lives(lives_of([6, 8, 9], [True, True, False], counts=[2.0, 1.0, 3.0]), law)
    listed = fit_lives(lives_of([6, 6, 8, 9, 9, 9], [True] * 3 + [False] * 3), law)
    assert counted.parameters == pytest.approx(listed.parameters, rel=1e-6)


@each_law
def test_the_true_law_is_among_the_best(law):
    ranked, _ = rank_laws(sample(law, 3000), FITTED_LAWS)
    assert ranked[law].aic < next(iter(ranked.values())).aic + 2


def test_a_location_is_recovered():
    times = 50 + 100 * np.random.default_rng(3).weibull(2.5, 500)
    found = fit_lives(lives_of(times), "weibull", location=True)
    shape, location, scale = stats.weibull_min.fit(times, 2.5, loc=50, scale=100)
    assert found.parameters == pytest.approx({"shape": shape, "scale": scale, "location": location}, rel=1e-4)
    assert found.intervals["location"][0] < 50 < found.intervals["location"][1]
    assert kolmogorov_smirnov(lives_of(times), "weibull", found.parameters, "likelihood", 0)[1] > 0.05


def test_a_falling_hazard_has_no_location():
    with pytest.raises(NoAnswerError, match="nears the first failure"):
        fit_lives(lives_of(50 + 100 * np.random.default_rng(3).weibull(0.6, 50)), "weibull", location=True)


def test_ranks_allow_for_suspensions():
    found = fit_ranks(lives_of([10, 20, 30, 40], [True, False, True, True]), "median-ranks")
    shares = (np.array([1, 1 + 4 / 3, 1 + 8 / 3]) - 0.3) / 4.4
    slope, intercept = np.polyfit(np.log([10, 30, 40]), np.log(-np.log(1 - shares)), 1)
    assert found.parameters == pytest.approx({"shape": slope, "scale": math.exp(-intercept / slope)})


@pytest.mark.parametrize("law", CLOSED)
def test_the_p_value_allows_for_the_estimates(law):
    """The plain p-value is rarely below a half when the law was fitted to the same data."""
    rows = reference(law, *TRUE[law].values()).rvs((40, 20), np.random.default_rng(4))
    tests = [
        kolmogorov_smirnov(lives, law, fit_lives(lives, law).parameters, "likelihood", 0)
        for lives in map(lives_of, rows)
    ]
    assert stats.kstest([p for _, p in tests], "uniform").pvalue > 0.01


@pytest.mark.parametrize("law", ["gompertz", "inverse_gaussian"])
def test_the_p_value_by_search_is_that_of_full_fits(law):
    lives = lives_of(reference(law, *TRUE[law].values()).rvs(25, np.random.default_rng(6)))
    values = fit_lives(lives, law).parameters
    own, distances = reference(law, *values.values()), []
    for row in own.rvs((100, 25), np.random.default_rng(7)):
        with contextlib.suppress(NoAnswerError):
            distances.append(stats.kstest(row, fitted_law(law, fit_lives(lives_of(row), law).parameters).cdf).statistic)
    distance, p_value = kolmogorov_smirnov(lives, law, values, "likelihood", 0)
    assert distance == pytest.approx(stats.kstest(lives.times, own.cdf).statistic)
    assert p_value == pytest.approx(
        np.mean(np.array(distances) >= distance), abs=3 * math.sqrt(0.25 / 100 + 0.25 / 199)
    )


@pytest.mark.parametrize("law", ["gompertz", "normal"])
def test_a_rising_hazard_does_not_fit_a_falling_one(law):
    with pytest.raises(NoAnswerError, match="no maximum"):
        fit_lives(lives_of(np.random.default_rng(8).weibull(0.6, 80)), law)


def test_a_normal_law_with_a_negative_mean_is_recovered():
    fit = fit_lives(lives_of(reference("normal", -10, 10).rvs(5000, np.random.default_rng(9))), "normal")
    assert fit.intervals["mean"][0] < -10 < fit.intervals["mean"][1] < 0


def test_a_given_law_has_the_plain_p_value():
    times = np.round(sample("weibull", 50).times) + 1
    plain = stats.kstest(times, reference("weibull", 2.2, 100).cdf)
    assert kolmogorov_smirnov(lives_of(times), "weibull", TRUE["weibull"], "given", 0) == pytest.approx(tuple(plain))


@pytest.mark.parametrize("law", FITTED_LAWS[1:])
@pytest.mark.parametrize(
    ("times", "failed", "why"),
    [([1, 2], False, "no failure"), ([5, 5, 5], True, "one time"), ([1, 2, 3], [False, False, True], "only failure")],
)
def test_no_estimate_is_told(law, times, failed, why):
    with pytest.raises(NoAnswerError, match=why):
        fit_lives(lives_of(times, failed), law)
