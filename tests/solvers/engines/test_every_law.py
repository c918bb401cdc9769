"""Every law of the language, in every place of every engine, against quadrature of scipy's own laws."""

import itertools
import math

import pytest
from scipy import integrate, special, stats

import smod
from smod.statelang.vocabulary import LAWS

LIMIT, RATE = 8, 0.1


def mixture(*parts):
    return lambda t: sum(share * survival(t) for share, survival in parts)


# The law as written, and its survival function.
SURVIVALS = {
    "exponential(mean = 9)": stats.expon(scale=9).sf,
    "weibull(shape = 2.5, scale = 10)": stats.weibull_min(2.5, scale=10).sf,
    "gamma(shape = 2.7, scale = 4)": stats.gamma(2.7, scale=4).sf,
    "erlang(stages = 3, rate = 0.3)": stats.gamma(3, scale=1 / 0.3).sf,
    "lognormal(mu = 2, sigma = 0.5)": stats.lognorm(0.5, scale=math.exp(2)).sf,
    "uniform(low = 2, high = 15)": stats.uniform(2, 13).sf,
    "gompertz(shape = 0.1, rate = 0.2)": lambda t: stats.gompertz.sf(min(t, 500), 0.1, scale=5),
    "loglogistic(shape = 4, scale = 9)": lambda t: 1 / (1 + (t / 9) ** 4),
    "normal(mean = 8, sd = 5)": stats.truncnorm(-8 / 5, math.inf, 8, 5).sf,
    "inverse_gaussian(mean = 10, shape = 30)": stats.invgauss(10 / 30, scale=30).sf,
    "mixture(weights = [0.3, 0.7], laws = [exponential(mean = 2), normal(mean = 11, sd = 1)])": mixture(
        (0.3, stats.expon(scale=2).sf), (0.7, stats.truncnorm(-11, math.inf, 11, 1).sf)
    ),
    "shifted(law = weibull(shape = 2, scale = 7), by = 3)": stats.weibull_min(2, 3, 7).sf,
    "phase_type(initial = [0.4, 0.6], generator = [[-0.5, 0], [0, -0.1]])": mixture(
        (0.4, stats.expon(scale=2).sf), (0.6, stats.expon(scale=10).sf)
    ),
    "empirical(times = [3, 5, 15])": lambda t: sum(t < time for time in (3, 5, 15)) / 3,
}


def area(function, end=math.inf):
    ends = [*(mark for mark in (0, 2, 3, 5, 15, 60) if mark < end), end]
    return sum(integrate.quad(function, a, b, epsrel=1e-10)[0] for a, b in itertools.pairwise(ends))


def age_replacement(survival):
    return (5 - 4 * survival(LIMIT)) / area(survival, LIMIT)


def until_failure(survival):
    """The mean of the lesser of the time and an exponential life."""
    return area(lambda t: survival(t) * math.exp(-RATE * t))


STATES = "up a\ndown b\n"
# The model, its measure, and that measure from the survival function.
PLACES = {
    "delay": (
        STATES + f"a -> b after X\ncorrective {{ cost 5 }}\npreventive at age {LIMIT} {{ cost 1 }}",
        "cost_rate",
        age_replacement,
    ),
    "interval": (
        STATES + f"a -> b rate {RATE}\ninspect every X\npreventive when b {{}}",
        "availability",
        lambda survival: until_failure(survival) / area(survival),
    ),
    "age limit": (
        STATES + f"a -> b rate {RATE}\ncorrective {{ cost 1 }}\npreventive at age X {{ cost 1 }}",
        "cost_rate",
        lambda survival: 1 / until_failure(survival),
    ),
    "duration": (
        STATES + f"a -> b rate {RATE}\ncorrective {{ duration X }}",
        "availability",
        lambda survival: 1 / (1 + RATE * area(survival)),
    ),
    "age limit under wear": (
        "var w ~ gamma_process(shape = 1, scale = 1)\ndown when w >= 9\n"
        "corrective { cost 1 }\npreventive at age X { cost 1 }",
        "cost_rate",
        lambda survival: 1 / area(lambda t: survival(t) * special.gammainc(t, 9)),
    ),
    "life": (
        f"component c {{ life X; repair perfect cost 5; replace at age {LIMIT} cost 1 }}",
        "cost_rate",
        age_replacement,
    ),
    "life under minimal repair": (
        f"component c {{ life X; repair minimal cost 5; replace every {LIMIT} cost 1 }}",
        "cost_rate",
        lambda survival: (1 - 5 * math.log(survival(LIMIT))) / LIMIT,
    ),
    "duration of a repair": (
        f"component c {{ life exponential(rate = {RATE}); repair perfect duration X }}",
        "availability",
        lambda survival: 1 / (1 + RATE * area(survival)),
    ),
}
SIMULATION_ONLY = {("life under minimal repair", "empirical")}  # an atom has no hazard

each_law = pytest.mark.parametrize("law", SURVIVALS, ids=lambda law: law.partition("(")[0])


def model(place, law):
    return smod.loads(PLACES[place][0].replace("X", law))


def test_no_law_is_left_out():
    assert {law.partition("(")[0] for law in SURVIVALS} == set(LAWS)


@each_law
@pytest.mark.parametrize("place", PLACES)
def test_long_run(place, law):
    _, measure, exact = PLACES[place]
    if (place, law.partition("(")[0]) in SIMULATION_ONLY:
        with pytest.raises(smod.NoAnswerError, match="smod simulate"):
            model(place, law).solve(measure)
        return
    solution = model(place, law).solve(measure)
    assert solution.measures[measure] == pytest.approx(exact(SURVIVALS[law]), rel=max(solution.error, 1e-8))


@each_law
@pytest.mark.parametrize("place", ["delay", "life"])
def test_simulation(place, law):
    _, measure, exact = PLACES[place]
    low, high = model(place, law).simulate(measure, tolerance=0.03).intervals[measure]
    assert exact(SURVIVALS[law]) == pytest.approx((low + high) / 2, abs=high - low)


@each_law
@pytest.mark.parametrize("text", [STATES + "a -> b after X", "component c { life X }"], ids=["states", "components"])
def test_reliability(text, law):
    curves = smod.loads(text.replace("X", law)).transient([4, 7], tolerance=0.03)
    for place, time in enumerate(curves.times):
        low, high = curves.intervals["reliability"][place] if curves.intervals else (0, 0)
        assert curves.reliability[place] == pytest.approx(SURVIVALS[law](time), rel=1e-8, abs=high - low)
