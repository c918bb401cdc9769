import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from smod.solvers.fitting.markov import fit_markov
from smod.solvers.fitting.repairs import fit_repairs, laplace_test
from smod.solvers.fitting.samples import History
from smod.solvers.fitting.wear import fit_wear
from smod.statelang.errors import NoAnswerError


def histories(seed, process, q, law, units=12, failures=12):
    generator, found = np.random.default_rng(seed), []
    for _ in range(units):
        age, times = 0.0, [0.0]
        for _ in range(failures):
            run = law.isf(law.sf(age) * generator.random()) - age
            age = q * (age + run) if process == "kijima2" else age + q * run
            times.append(times[-1] + run)
        found.append(History(np.array(times[1:]), times[-1]))
    return found


def plain_likelihood(found, process, q, law):
    total = 0.0
    for failures, end, *_ in found:
        age = 0.0
        for run in np.diff(failures, prepend=0):
            total += law.logpdf(age + run) - law.logsf(age)
            age = q * (age + run) if process == "kijima2" else age + q * run
        total += law.logsf(age + end - failures[-1]) - law.logsf(age)
    return total


def covers(estimate, truth):
    return [estimate.intervals[name][0] <= value <= estimate.intervals[name][1] for name, value in truth.items()]


def test_the_power_law_process_has_its_closed_form():
    times = np.array([3.0, 7, 7, 12, 15, 16, 19])
    found = fit_repairs([History(times, 20.0)], "weibull", "nhpp")
    shape = len(times) / np.log(20 / times).sum()
    assert found.parameters == pytest.approx({"shape": shape, "scale": 20 / len(times) ** (1 / shape)}, rel=1e-6)


@pytest.mark.parametrize("process", ["kijima1", "kijima2"])
@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("weibull", lambda shape, scale: stats.weibull_min(shape, scale=scale)),
        ("gamma", lambda shape, scale: stats.gamma(shape, scale=scale)),
        ("lognormal", lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu))),
    ],
)
def test_the_estimate_maximises_the_likelihood_as_scipy_computes_it(process, name, make):
    law = make(3, 0.4) if name == "lognormal" else make(3, 50)
    data = [history._replace(end=history.end + 3) for history in histories(1, process, 0.3, law, 3, 8)]
    found = fit_repairs(data, name, process)
    best = np.array(list(found.parameters.values()))

    def height(point):
        return plain_likelihood(data, process, min(point[2], 1), make(*point[:2]))

    assert found.log_likelihood == pytest.approx(height(best), rel=1e-9)
    assert all(height(best * (1 + step)) <= height(best) + 1e-9 for step in np.vstack([np.eye(3), -np.eye(3)]) * 1e-3)


@pytest.mark.parametrize(
    ("name", "make", "truth"),
    [
        ("gompertz", lambda shape, rate: stats.gompertz(shape, scale=1 / rate), (0.1, 0.05)),
        ("loglogistic", lambda shape, scale: stats.fisk(shape, scale=scale), (4, 50)),
        ("normal", lambda mean, sd: stats.truncnorm(-mean / sd, math.inf, mean, sd), (50, 20)),
        ("inverse_gaussian", lambda mean, shape: stats.invgauss(mean / shape, scale=shape), (50, 300)),
    ],
)
def test_minimal_repairs_under_other_laws(name, make, truth):
    data = histories(1, "kijima1", 1, make(*truth), 6, 4)
    fit = fit_repairs(data, name, "nhpp")
    best = np.array(list(fit.parameters.values()))
    steps = np.vstack([np.zeros(2), np.eye(2), -np.eye(2)]) * 1e-3
    top, *others = (plain_likelihood(data, "kijima1", 1, make(*best * (1 + step))) for step in steps)
    assert fit.log_likelihood == pytest.approx(top, rel=1e-9) and top > max(others)


def test_intervals_of_kijima_cover():
    truth, law = {"shape": 2.5, "scale": 100, "q": 0.4}, stats.weibull_min(2.5, scale=100)
    hits = [
        covers(fit_repairs(histories(seed, "kijima2", 0.4, law, 8, 8), "weibull", "kijima2"), truth)
        for seed in range(12)
    ]
    assert np.mean(hits) >= 0.85


@pytest.mark.parametrize("unit", [1e-6, 1e12])
def test_repairs_in_any_unit_of_time(unit):
    data = histories(2, "kijima1", 0.3, stats.weibull_min(2.5, scale=100), 2)
    plain, scaled = (
        fit_repairs([History(h.failures * u, h.end * u) for h in data], "weibull", "kijima1").parameters
        for u in (1, unit)
    )
    assert scaled == pytest.approx({**plain, "scale": plain["scale"] * unit}, rel=1e-5)


def test_a_bound_of_q_is_told():
    data = histories(3, "kijima2", 0.9, stats.weibull_min(3, scale=100), 4)
    found = fit_repairs(data, "weibull", "kijima2", (0, 0.5))
    assert found.parameters["q"] == 0.5 and "bound 0.5" in found.notes[0]


@pytest.mark.parametrize(
    ("times", "process", "words"),
    [([5], "nhpp", "cannot determine"), ([5, 10, 15], "renewal", "no maximum"), ([5, 5, 9], "renewal", "a life of 0")],
)
def test_repairs_without_an_estimate(times, process, words):
    with pytest.raises(NoAnswerError, match=words):
        fit_repairs([History(np.array(times, float), times[-1])], "weibull", process)


def test_laplace_by_hand():
    statistic, p_value = laplace_test([History(np.array([6.0, 8, 9]), 10.0)])
    assert statistic == pytest.approx((23 / 3 - 5) / (10 / math.sqrt(36)))
    assert p_value == pytest.approx(2 * stats.norm.sf(statistic))


def wear_paths(seed, power):
    generator, paths = np.random.default_rng(seed), []
    for _ in range(10):
        times = np.append(0, np.sort(generator.uniform(0, 100, 8)))
        paths.append((times, np.append(0, generator.gamma(0.8 * np.diff(times**power), 2.0).cumsum())))
    return paths


def test_evenly_read_wear_is_a_gamma_sample():
    rises = np.random.default_rng(0).gamma(3, 2, 50)
    shape, _, scale = stats.gamma.fit(rises, floc=0)
    found = fit_wear([(np.arange(51) * 4.0, np.append(0, rises.cumsum()))], False)
    assert found.parameters == pytest.approx({"shape": shape / 4, "scale": scale}, rel=1e-8)
    assert found.log_likelihood == pytest.approx(stats.gamma.logpdf(rises, shape, scale=scale).sum())


@pytest.mark.parametrize("power", [1, 1.4])
def test_intervals_of_wear_cover(power):
    truth = {"shape": 0.8, "scale": 2.0, **({"power": power} if power != 1 else {})}
    assert 0.88 <= np.mean([covers(fit_wear(wear_paths(seed, power), power != 1), truth) for seed in range(60)]) < 1


def test_unchanged_readings_are_small_rises():
    found = fit_wear([(times, levels.round()) for times, levels in wear_paths(0, 1)], False)
    assert all(covers(found, {"shape": 0.8, "scale": 2.0})) and "no change" in found.notes[0]


def test_wear_without_scatter_has_no_estimate():
    with pytest.raises(NoAnswerError, match="no maximum"):
        fit_wear([(np.arange(6.0), 2 * np.arange(6.0))], False)


def test_one_rate_has_its_closed_form():
    paths = [(np.array([0.0, 7]), np.array([0, int(unit < 3)])) for unit in range(10)]
    assert fit_markov(paths, 2).parameters == pytest.approx({"0->1": -math.log(0.7) / 7}, rel=1e-6)


def test_intervals_of_markov_rates_cover():
    truth = {"0->1": 0.02, "1->0": 0.01, "1->2": 0.03}
    generator_matrix = np.array([[-0.02, 0.02, 0], [0.01, -0.04, 0.03], [0, 0, 0]])
    steps = {gap: expm(generator_matrix * gap) for gap in (5, 12, 30)}
    hits = []
    for seed in range(8):
        generator, paths = np.random.default_rng(seed), []
        for _ in range(100):
            gaps, states = generator.choice(list(steps), 6), [0]
            for gap in gaps:
                states.append(generator.choice(3, p=steps[gap][states[-1]]))
            paths.append((np.append(0.0, gaps.cumsum()), np.array(states)))
        hits.append(covers(fit_markov(paths, 3, generator_matrix > 0), truth))
    assert np.mean(hits) >= 0.85


def test_a_state_that_is_always_left_has_no_estimate():
    with pytest.raises(NoAnswerError, match="no maximum"):
        fit_markov([(np.array([0.0, 7]), np.array([0, 1]))] * 5, 2)
