"""Every family against every operation of a law. The reference is its survival, in many digits."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm

import smod
from smod.compiler.laws.law import Fixed
from smod.compiler.laws.registry import family_named, make_law
from smod.compiler.laws.scipy_law import Distribution
from smod.statelang.vocabulary import FITTED_LAWS, LAWS


def inverse_gaussian(t, mean, shape):
    root = mp.sqrt(shape / t)
    return mp.ncdf(-root * (t / mean - 1)) - mp.exp(2 * shape / mean) * mp.ncdf(-root * (t / mean + 1))


SURVIVALS = {
    "exponential": lambda t, rate: mp.exp(-rate * t),
    "weibull": lambda t, shape, scale: mp.exp(-((t / scale) ** shape)),
    "gamma": lambda t, shape, scale: mp.gammainc(shape, t / scale, regularized=True),
    "erlang": lambda t, stages, rate: mp.gammainc(stages, t * rate, regularized=True),
    "lognormal": lambda t, mu, sigma: mp.ncdf((mu - mp.log(t)) / sigma),
    "gompertz": lambda t, shape, rate: mp.exp(-shape * mp.expm1(rate * t)),
    "loglogistic": lambda t, shape, scale: 1 / (1 + (t / scale) ** shape),
    "normal": lambda t, mean, sd: mp.ncdf((mean - t) / sd) / mp.ncdf(mean / sd),
    "inverse_gaussian": inverse_gaussian,
    "uniform": lambda t, low, high: min(max((high - t) / (high - low), 0), 1),
}
PLAIN = [
    ("exponential", 0.3),
    ("weibull", 2.5, 40),
    ("weibull", 0.6, 3),
    ("gamma", 2.7, 3),
    ("gamma", 0.5, 3),
    ("erlang", 3, 2),
    ("lognormal", 1, 0.7),
    ("gompertz", 0.004, 0.08),
    ("gompertz", 900, 0.001),
    ("loglogistic", 3, 60),
    ("loglogistic", 1.05, 2),
    ("normal", 50, 30),
    ("normal", 0, 2),
    ("normal", -12, 2),
    ("normal", -1e6, 1),
    ("normal", 100, 0.01),
    ("inverse_gaussian", 60, 200),
    ("inverse_gaussian", 2, 1e8),
    ("inverse_gaussian", 5, 1e-6),
    ("uniform", 0, 5),
]


def arguments_of(name, *values):
    return dict(zip(LAWS[name][0], map(float, values), strict=True))


def plain(name, *values):
    return make_law(name, arguments_of(name, *values)), lambda t: SURVIVALS[name](t, *map(mp.mpf, values))


CASES = {f"{name}{values}": plain(name, *values) for name, *values in PLAIN}
(FIRST, first), (SECOND, second) = plain("gamma", 2, 1), plain("inverse_gaussian", 9, 20)
PHASES = {"initial[1]": 1, "initial[2]": 0, "generator[1,1]": -3, "generator[1,2]": 2}
CASES |= {
    "mixture": (
        make_law("mixture", {"weights[1]": 0.25, "weights[2]": 0.75}, [FIRST, SECOND]),
        lambda t: first(t) / 4 + 3 * second(t) / 4,
    ),
    "shifted": (make_law("shifted", {"by": 2.0}, [SECOND]), lambda t: second(t - 2) if t > 2 else mp.mpf(1)),
    "phase_type": (
        make_law("phase_type", PHASES | {"generator[2,1]": 0.0, "generator[2,2]": -0.5}),
        lambda t: (mp.exp(-3 * t) + 4 * mp.exp(-t / 2)) / 5,
    ),
    "scipy": (Distribution(stats.weibull_min(2.5, scale=40)), plain("weibull", 2.5, 40)[1]),
}
each_case = pytest.mark.parametrize("case", CASES)
TAILS = np.array([1e-25, 1e-9, 1e-3, 0.1, 0.5])


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(80):
        yield


def close(values, tolerance=1e-10):
    return pytest.approx(np.array(values, float), rel=tolerance, abs=0)


def ages_of(case):
    """From deep in the lower tail to where the survival has underflowed, if the law gets there."""
    law = CASES[case][0]
    hazards = [*TAILS, 2.0] + [30.0, 300.0] * (case[:7] != "uniform")
    return law.inverse_cumulative_hazard(np.array(hazards + [2000.0] * (case[:5] not in ("unifo", "scipy", "loglo"))))


def reference_hazard(survival, age):
    step = mp.mpf(age) * mp.mpf(10) ** -22
    return mp.log(survival(age - step) / survival(age + step)) / (2 * step)


def rule_of(case):
    """A Gauss rule in the logarithm of the time, with the reference survival at its nodes."""
    law, survival = CASES[case]
    marks = law.landmarks()
    edges = np.log(np.append(marks[0] * np.array([1e-16, 1e-8, 1e-4, 0.01, 0.1]), marks))
    nodes, weights = np.polynomial.legendre.leggauss(32)
    times = np.exp(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
    with mp.workdps(35):
        left = np.array([[survival(mp.mpf(t)) for t in row] for row in times], float)
    return np.exp(edges[1:]), times * np.diff(edges)[:, None] * weights / 2 * left


def test_every_family_has_a_case():
    assert {case.partition("[")[0] for case in CASES} == {*LAWS, "scipy"} - {"empirical"}


def test_an_unknown_family_is_an_error():
    with pytest.raises(smod.InputError, match="no law 'gama'"):
        make_law("gama", {"shape": 2, "scale": 1})


@each_case
def test_tails_hazards_and_densities(case):
    (law, survival), ages = CASES[case], ages_of(case)
    left, rates = [survival(mp.mpf(age)) for age in ages], [reference_hazard(survival, age) for age in ages]
    assert law.survival(ages) == close(left)
    assert law.cdf(ages) == close([1 - share for share in left])
    assert law.cumulative_hazard(ages) == close([-mp.log(share) for share in left])
    assert law.hazard(ages) == close(rates)
    assert law.density(ages) == close(np.multiply(rates, left))
    assert law.log_density(ages) == pytest.approx([float(mp.log(f)) for f in np.multiply(rates, left)], rel=1e-10)
    assert law.hazard_gained(ages[:-1], np.diff(ages)) == close(np.diff([-mp.log(share) for share in left]), 1e-9)


@each_case
def test_inverses(case):
    law, survival = CASES[case]

    def brackets(ages, levels):
        below, above = ([survival(mp.mpf(age) * (1 + step)) for age in ages] for step in (-1e-11, 1e-11))
        return all(high >= level >= low for high, level, low in zip(below, levels, above, strict=True))

    assert brackets(law.quantile(TAILS), [1 - mp.mpf(tail) for tail in TAILS])
    assert brackets(law.upper_quantile(TAILS), TAILS)
    ages = ages_of(case)
    assert law.inverse_cumulative_hazard(law.cumulative_hazard(ages)) == close(ages)
    assert brackets(law.inverse_cumulative_hazard(np.array([0.01, 3])), [mp.exp(-0.01), mp.exp(-3)])


@each_case
def test_the_ends(case):
    law, ends = CASES[case][0], np.array([0, math.inf])
    assert (law.cdf(ends).tolist(), law.survival(ends).tolist()) == ([0, 1], [1, 0])
    assert law.cumulative_hazard(ends).tolist() == [0, math.inf]
    assert tuple(law.inverse_cumulative_hazard(ends)) == law.support
    assert law.is_continuous and not (law.is_fixed or law.is_discrete or law.atoms())
    assert law.breakpoints() == {"uniform[0, 5]": [5], "shifted": [2]}.get(case, [])


@each_case
def test_any_shape_of_array(case):
    law, grid = CASES[case][0], np.array([[0.1, 0.3, 0.5], [0.7, 0.9, 0.999]])
    for method in (law.quantile, law.upper_quantile, law.inverse_cumulative_hazard, law.cumulative_hazard, law.hazard):
        assert method(grid) == close(method(grid.ravel()).reshape(2, 3))
        assert method(np.zeros(0)).shape == (0,)


@each_case
def test_means(case):
    law, (edges, areas) = CASES[case][0], rule_of(case)
    beyond = edges[-1] * 1e-17 / (law.tail_index - 1)  # the integral of a power tail
    assert law.mean == close(areas.sum() + beyond, 1e-8)
    for limit, area in list(zip(edges, areas.sum(axis=1).cumsum(), strict=True))[3::3]:
        assert law.restricted_mean(limit) in (None, close(area, 1e-8))
    assert (law.restricted_mean(0), law.restricted_mean(math.inf)) == (0, close(law.mean))


@pytest.mark.parametrize("case", ["weibull[2.5, 40]", "exponential[0.3]", "loglogistic[3, 60]"])
@pytest.mark.parametrize("factor", [0.6, 4])
def test_a_factor_on_the_hazard(case, factor):
    law, survival = CASES[case]
    assert law.restricted_mean(70, factor) == close(quad(lambda t: survival(mp.mpf(t)) ** factor, 0, 70)[0], 1e-8)


@each_case
def test_limits_of_the_hazard(case):
    law, survival = CASES[case]
    early = law.quantile(np.array([1e-40]))[0]
    if law.power_at_zero < math.inf and law.initial_hazard < math.inf and case != "normal[100, 0.01]":
        assert law.power_at_zero == close(
            mp.log((1 - survival(mp.mpf(early) * 2)) / (1 - survival(mp.mpf(early))), 2), 1e-6
        )
        assert law.initial_hazard == (0 if law.power_at_zero > 1 else close(reference_hazard(survival, early), 1e-8))
    if case[:5] not in ("unifo", "scipy"):
        late, later = (
            float(reference_hazard(survival, law.landmarks()[-1] * times))
            for times in ((1, 2) if case[:4] == "gomp" else (1e8, 1e10))
        )
        expected = math.inf if later > 1.01 * late else 0 if later < 0.99 * late else close(later, 1e-6)
        assert law.limiting_hazard == expected


@each_case
def test_the_first_age_at_a_hazard(case):
    law, survival = CASES[case]
    level = 0.999 * float(reference_hazard(survival, median := law.quantile(np.array([0.5]))[0]))
    age, never = law.ages_at_hazard(np.array([level, math.inf]))
    assert age <= median and never == math.inf
    if age:
        assert reference_hazard(survival, age) == close(level, 1e-8)
        assert (law.hazard(np.linspace(0, age, 50)[1:-1]) < level).all()
    else:
        assert law.initial_hazard >= level


def test_a_hazard_that_barely_passes_its_limit():
    law, peak = CASES["loglogistic[3, 60]"][0], 60 * 2 ** (1 / 3)
    levels = 2 / peak * np.array([1 - 1e-12, 1 + 1e-9])
    assert law.ages_at_hazard(levels) == close([peak, math.inf], 1e-5)


@each_case
def test_draws(case):
    law = CASES[case][0]
    assert stats.kstest(law.sample(np.random.default_rng(5), 4000), law.cdf).pvalue > 0.002


@each_case
def test_stages(case):
    law, survival = CASES[case]
    assert law.stage_count == {"exponential[0.3]": 1, "erlang[3, 2]": 3, "phase_type": 2}.get(case)
    assert law.is_memoryless == (law.stage_count == 1)
    if law.stage_count:
        stages = law.stages()
        generator = np.zeros((law.stage_count, law.stage_count))
        generator[stages.sources, stages.targets] = stages.rates
        generator -= np.diag(generator.sum(axis=1) + stages.exits)
        assert (stages.initial @ expm(generator)).sum() == close(survival(mp.mpf(1)))


@each_case
def test_a_law_survives_pickling(case):
    law = CASES[case][0]
    assert pickle.loads(pickle.dumps(law)).fingerprint() == law.fingerprint()


@pytest.mark.parametrize("row", PLAIN, ids=str)
def test_the_formula_of_the_mean(row):
    given = {name: sympy.Rational(value) for name, value in arguments_of(*row).items()}
    formula = family_named(row[0]).mean_formula(given, lambda function, *arguments: function(*arguments))
    assert float(formula.evalf(40)) == close(plain(*row)[0].mean, 1e-13)


@pytest.mark.parametrize("name", FITTED_LAWS)
def test_the_coordinates_of_a_fit(name):
    family, shares = family_named(name), np.array([0.1, 0.5, 0.9])
    unit, scaled = (family(**family.arguments_near(time, 0.4)) for time in (1, 1e6))
    assert tuple(family.arguments_near(1, 0.4)) == LAWS[name][0]
    assert scaled.quantile(shares) == close(1e6 * unit.quantile(shares))
    assert 0.5 < unit.mean < 2 and unit.initial_hazard < math.inf


def test_a_narrow_gamma_law_keeps_its_density():
    shape, times = mp.mpf(1e12), [1e12 - 2e6, 1e12 + 1e6]
    exact = [mp.exp((shape - 1) * mp.log(time) - time - mp.loggamma(shape)) for time in times]
    assert plain("gamma", 1e12, 1)[0].density(np.array(times)) == close(exact, 1e-8)


def test_atoms():
    law = make_law("empirical", {"times[1]": 5.0, "times[2]": 2.0, "weights[1]": 3, "weights[2]": 1})
    assert (law.atoms(), law.breakpoints(), law.support) == ([(2, 0.25), (5, 0.75)], [2, 5], (2, 5))
    assert law.is_discrete and not (law.is_continuous or law.is_fixed)
    assert law.cumulative_hazard(np.array([1.0, 2, 5])) == close([0, -math.log(0.75), math.inf])
    assert law.inverse_cumulative_hazard(np.array([0.1, 0.3, 900])).tolist() == [2, 5, 5]
    assert law.restricted_mean(3) == 2.75
    assert law.ages_at_hazard(np.array([0.1])) == math.inf and not Fixed(math.inf).atoms()


@pytest.mark.parametrize(
    ("row", "time"),
    [
        (("gompertz", 2, 0), math.inf),
        (("gompertz", 2, math.inf), 0),
        (("loglogistic", 2, 0), 0),
        (("loglogistic", 1e20, 7), 7),
        (("normal", 7, 0), 7),
        (("normal", 7, 1e-20), 7),
        (("normal", math.inf, 1), math.inf),
        (("inverse_gaussian", 7, 1e40), 7),
        (("inverse_gaussian", 0, 1), 0),
    ],
)
def test_limits_are_fixed_times(row, time):
    assert plain(*row)[0] == Fixed(time)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ("loglogistic(shape = 1, scale = 5)", "no finite mean"),
        ("normal(mean = -1, sd = 0)", "no positive time"),
        ("normal(mean = 1, sd = inf)", "'sd' of normal is inf"),
        ("gompertz(shape = 1, rate = -1)", "at least 0"),
        ("inverse_gaussian(mean = 1, shape = 0)", "positive and finite"),
    ],
)
def test_refusals(law, words):
    with pytest.raises(smod.InputError, match=words):
        smod.loads(f"up a\ndown b\na -> b after {law}\nb -> a rate 1").solve()


def test_the_names_of_laws_are_not_reserved():
    text = "param gompertz = 2\nup normal\ndown loglogistic\n"
    text += "inverse_gaussian: normal -> loglogistic after normal(mean = 100 * gompertz, sd = 1)\n"
    assert smod.loads(text + "loglogistic -> normal rate 1 / 50").solve().availability == close(0.8)


@pytest.mark.parametrize("shape", [1e-6, 1, 40, 1e7])
def test_many_hazards_are_inverted_as_single_ones_are(shape):
    law = make_law("inverse_gaussian", {"mean": 10.0, "shape": shape})
    hazards = np.append(np.geomspace(1e-12, 1e9, 40), [0, 1e-200, math.inf])
    singly = np.concatenate([law.inverse_cumulative_hazard(part) for part in np.array_split(hazards, 4)])
    assert law.inverse_cumulative_hazard(hazards) == pytest.approx(singly, rel=1e-12, abs=0)
