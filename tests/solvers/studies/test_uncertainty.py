"""Means, percentiles and decisions under uncertain parameters, against closed forms and independent integrals."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import smod
from smod.compiler.driver import silent
from smod.solvers.numerics.accuracy import Accuracy
from smod.solvers.studies.uncertainty import curves_under, measures_under, optimum_under

ACCURACY = Accuracy(None, silent)
Z = stats.norm.ppf(0.95)
UNIT = "up good\ndown bad\ngood -> bad rate lam\nbad -> good rate 1\n"
MINIMAL = """decide T in [0, inf] = 500
component unit { life weibull(shape = 3, scale = scale); repair minimal cost 5; replace every T cost 8 }
"""
SCALE = "param scale ~ lognormal(mu = log(1000), sigma = 0.3)\n"


def problem(text, **settings):
    return smod.loads(text).set(settings)._problem


def spread(text, name, draws=None, seed=0):
    return measures_under(problem(text), [name], ACCURACY, draws, seed).measures[name]


def assert_mean(found, exact):
    assert found.error <= 1.1e-3
    assert found.mean == pytest.approx(exact, rel=max(found.error, 1e-12))


def test_the_value_is_the_mean_unless_it_is_set():
    text = "param m = 2\nparam r[i in 1..2] ~ gamma(shape = m * i, scale = 0.1)\nlet lam = r[1] + r[2]\n" + UNIT
    model = smod.loads(text)
    assert model.solve().measures["mttf"] == pytest.approx(1 / 0.6)
    assert model.set(m=1).solve().measures["mttf"] == pytest.approx(1 / 0.3)
    assert list(measures_under(problem(text, **{"r[1]": 1}), ["mttf"], ACCURACY).parameters) == ["r[2]"]
    cut = smod.loads("param lam ~ normal(mean = 1, sd = 1)\n" + UNIT).solve().measures["mttf"]
    assert 1 / cut == pytest.approx(stats.truncnorm(-1, math.inf, 1, 1).mean())


def test_a_formula_keeps_the_parameter_as_a_symbol():
    assert "lam" in str(smod.loads("param m = 2\nparam lam ~ weibull(shape = 2, scale = m)\n" + UNIT).formula())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("param lam ~ 5\n" + UNIT, "needs a law after '~'"),
        ("param lam ~ lognorml(mean = 1, sd = 1)\n" + UNIT, "did you mean 'lognormal'"),
        ("param lam ~ exponential(mean = lam)\n" + UNIT, "circular"),
        ("param lam ~ exponential(mean = 1 if good else 2)\n" + UNIT, "cannot read the state"),
        ("param lam ~ exponential(rate = 0)\n" + UNIT, "no finite mean"),
        ("lam ~ exponential(mean = 1)\n" + UNIT, "param lam ~ LAW"),
        ("wear gamma_process(shape = 1, scale = 2) fails at 3", "var wear ~ gamma_process"),
        ("param lam = 1\n" + UNIT, "no parameter is uncertain"),
        ("param lam = 1\nparam n ~ uniform(low = 1, high = 3)\nvar x in 0..n = 0\n" + UNIT, "'n' is uncertain, but"),
        (
            "param p ~ lognormal(mean = 0.5, sd = 0.2)\nup a, b\na -> p: b | else: a rate 1\nb -> a rate 1",
            "at the draw p = 1",
        ),
    ],
)
def test_errors(text, message):
    with pytest.raises(smod.InputError, match=message):
        spread(text, "availability")


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ({"scal": [1]}, "did you mean 'scale'"),
        ({"T": [1]}, "is a decision"),
        ({"scale": [1, math.nan]}, "draw 2 of 'scale' is nan"),
        ({"scale": []}, "empty"),
        ({"scale": [1, -2]}, "at the draw scale = -2"),
    ],
)
def test_bad_draws(draws, message):
    with pytest.raises(smod.InputError, match=message):
        spread(SCALE + MINIMAL, "cost_rate", draws)


def test_one_parameter_of_a_component():
    found = spread(SCALE + MINIMAL, "cost_rate")
    assert_mean(found, 0.016 + 0.00125 * math.exp(0.9**2 / 2))
    assert found[1:3] == pytest.approx([0.016 + 0.00125 * math.exp(0.9 * z) for z in (-Z, Z)], rel=1e-3)
    assert found.shares["scale"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("sigmas", [(0.4, 0.2), (0.3, 0.2, 0.1, 0.1, 0.05)])
def test_a_product_of_lognormal_factors(sigmas):
    text = "".join(f"param f{n} ~ lognormal(mu = 0, sigma = {sigma})\n" for n, sigma in enumerate(sigmas))
    text += f"let lam = {' * '.join(f'f{n}' for n in range(len(sigmas)))}\n"
    found, total = spread(text + UNIT, "mttf"), math.hypot(*sigmas)
    assert_mean(found, math.exp(total**2 / 2))
    assert found[1:3] == pytest.approx(np.exp([-Z * total, Z * total]), rel=0.005 if len(sigmas) < 3 else 0.03)
    shares = {f"f{n}": math.expm1(sigma**2) / math.expm1(total**2) for n, sigma in enumerate(sigmas)}
    assert found.shares == pytest.approx(shares, abs=0.04)


def test_a_law_that_reads_an_uncertain_parameter():
    text = "param m ~ uniform(low = 1, high = 3)\nparam lam ~ gamma(shape = 5, rate = m)\n"
    assert_mean(spread(text + UNIT, "mttf"), 2 / 4)


def test_a_jump_and_a_discrete_law_that_shapes_the_model():
    text = "param x ~ exponential(mean = 1)\nlet lam = 1 if x < 0.9 else 1.25\n"
    assert_mean(spread(text + UNIT, "mttf"), 1 - 0.2 * math.exp(-0.9))
    text = "param n ~ empirical(times = [1, 2, 6])\nvar x in 0..n = 0\nx < n -> x += 1 rate 1\ndown when x == n"
    assert spread(text, "mttf")[:3] == pytest.approx((3, 1, 6))


def test_a_decision_does_not_follow_the_draws():
    assert_mean(spread(SCALE + MINIMAL.replace("500", "scale"), "preventive_rate"), math.exp(-0.045) / 1000)


@pytest.mark.parametrize("others", ["", "param b[1..2] ~ uniform(low = 1, high = 2)\n"])
@pytest.mark.parametrize("law", ["exponential(mean = 1)", "uniform(low = 0, high = 1)", "normal(mean = 1, sd = 0.4)"])
def test_no_finite_mean(law, others):
    if others and "normal" not in law:
        others = others.replace("uniform(low = 1, high = 2)", "empirical(times = [1, 2])")
    found = measures_under(problem(f"{others}param lam ~ {law}\n" + UNIT), ["mttf", "availability"], ACCURACY)
    assert math.isnan(found.measures["mttf"].mean)
    assert 0 < found.measures["mttf"].low < found.measures["mttf"].high < math.inf
    assert 0 < found.measures["availability"].mean < 1
    assert "No finite mean" in found.notes[0]


def test_a_heavy_tail_and_infinite_values():
    assert_mean(spread("param lam ~ gamma(shape = 1.5, rate = 1)\n" + UNIT, "mttf"), 2)
    found = spread("param lam = 1\n" + UNIT, "mttf", {"lam": [0, *[1] * 99]})
    assert found[:3] == (math.inf, 1, 1)


def test_dependent_draws_and_a_law_beside_them():
    logs = np.random.default_rng(1).multivariate_normal([0, 0], [[0.01, 0.006], [0.006, 0.01]], 600)
    draws = dict(zip("ab", np.exp(logs).T, strict=True))
    found = spread("param a = 1\nparam b = 1\nlet lam = a\n" + UNIT, "mttf", draws)
    assert_mean(found, np.mean(1 / draws["a"]))
    assert found.shares == pytest.approx({"a": 1, "b": 0.36}, abs=0.06)
    text = "param a = 1\nparam b = 1\nparam c ~ gamma(shape = 30, rate = 29)\nlet lam = a * b * c\n"
    assert_mean(spread(text + UNIT, "mttf", draws), np.mean(1 / draws["a"] / draws["b"]))


def test_wear():
    text = """param limit ~ uniform(low = 20, high = 40)
    var w ~ gamma_process(shape = 1, scale = 1)
    down when w >= limit
    corrective { duration 1 }"""
    assert spread(text, "mttf")[:3] == pytest.approx((30.5, 21.5, 39.5), rel=2e-3)


def test_a_mission():
    text = """param limit ~ uniform(low = 5, high = 15)
    component a { wear gamma_process(shape = 1, scale = 1) fails at limit; action refit keeps 0 cost 1 }
    structure series(a)
    mission 8
    maximize reliability"""
    assert_mean(spread(text, "reliability"), integrate.quad(lambda x: special.gammainc(8, x) / 10, 5, 15)[0])
    with pytest.raises(smod.NoAnswerError, match="actions that are best on average"):
        optimum_under(problem(text), [], ACCURACY)


def test_curves():
    times = np.array([0, 0.5, 3])
    bands = curves_under(problem("param lam ~ gamma(shape = 4, rate = 5)\n" + UNIT), times, None, 10)
    assert bands.mean["reliability"] == pytest.approx((1 + times / 5) ** -4, abs=bands.error)
    assert bands.error < 1e-3
    for found, level in ((bands.low, 0.95), (bands.high, 0.05)):
        assert found["reliability"] == pytest.approx(np.exp(-times * stats.gamma.ppf(level, 4) / 5), abs=1e-3)


@pytest.mark.parametrize("scales", [None, np.random.default_rng(0).lognormal(7, 0.3, 300)])
def test_the_best_period_and_the_value_of_information(scales):
    def inverse(power):
        return math.exp((0.3 * power) ** 2 / 2) / 1000**power if scales is None else np.mean(scales**-power)

    draws = None if scales is None else {"scale": scales}
    best, _, information = optimum_under(problem(SCALE + MINIMAL + "minimize cost_rate"), [], ACCURACY, draws=draws)
    period = (0.8 / inverse(3)) ** (1 / 3)
    assert best.choices["T"] == pytest.approx(period, rel=1e-3)
    assert information.objective == pytest.approx(12 / period, rel=1e-3)
    assert information.worth == pytest.approx(12 / period - 12 / 0.8 ** (1 / 3) * inverse(1), abs=information.error)
    assert information.error < 0.03 * information.worth
    assert information.informed < information.objective < information.nominal


def test_a_constraint_holds_in_the_mean():
    text = SCALE + MINIMAL + "minimize cost_rate\nrequire failure_rate <= 1e-4"
    best, _, _ = optimum_under(problem(text), [], ACCURACY)
    assert best.choices["T"] == pytest.approx(math.sqrt(1e5 / math.exp(0.9**2 / 2)), rel=1e-3)


def test_a_whole_decision_of_a_model_of_states():
    text = """param lam ~ empirical(times = [0.02, 0.5], weights = [0.8, 0.2])
    decide n in 1..8 = 1
    var x in 0..n = 0
    x < n -> x += 1 rate lam
    x > 0 -> x -= 1 rate 1
    down when x == n
    maximize 300 * availability - n"""
    profits = np.array(
        [[300 - 300 * r**n * (1 - r) / (1 - r ** (n + 1)) - n for n in range(1, 9)] for r in (0.02, 0.5)]
    )
    best, _, information = optimum_under(problem(text), [], ACCURACY)
    means = [0.8, 0.2] @ profits
    assert best.choices == {"n": means.argmax() + 1} != information.nominal_choices
    assert information.worth == pytest.approx([0.8, 0.2] @ profits.max(1) - means.max())


def test_the_best_age_lies_just_before_a_drawn_life():
    text = """param span ~ empirical(times = [103, 117, 400])
    decide T in [1, 1000] = 50
    component unit { life span; repair perfect cost 3; replace at age T cost 1 }
    minimize cost_rate"""
    best, _, information = optimum_under(problem(text), [], ACCURACY)
    assert best.choices["T"] == pytest.approx(103, rel=1e-6)
    assert information.objective == pytest.approx(1 / 103, rel=1e-6)


def test_whole_and_real_decisions_together():
    text = """param price ~ empirical(times = [1, 4, 9, 16, 25, 36, 49])
    decide n in 1..9 = 1
    decide x in [0, 100] = 1
    param lam = 1
    minimize price / n + n + (x - price)^2 / 100 + 0 * availability
    """
    prices = np.arange(1, 8) ** 2
    best, _, information = optimum_under(problem(text + UNIT), [], ACCURACY)
    assert best.choices["x"] == pytest.approx(20)
    assert information.objective == pytest.approx(9 + prices.var() / 100)
    assert information.informed == pytest.approx(8)
