"""The first age at which a hazard reaches a limit, against formulas for that hazard."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import smod
from smod.compiler.laws.families.mixture import mixed
from smod.compiler.laws.families.phase_type import PhaseType
from smod.compiler.laws.law import Fixed
from smod.compiler.laws.registry import make_law
from smod.solvers.engines.selection import engine_for
from smod.statelang.errors import NoAnswerError


def law(name, *parts, **arguments):
    return make_law(name, arguments, parts)


def age(life, level):
    return life.ages_at_hazard(np.array([level]))[0]


def mixture_hazard(*parts):
    def hazard(time):
        logs = np.array([(frozen.logpdf(time), frozen.logsf(time)) for frozen in parts])
        return math.exp(special.logsumexp(logs[:, 0]) - special.logsumexp(logs[:, 1]))

    return hazard


EXPONENTIAL, SLOW = law("exponential", rate=1), law("weibull", shape=1.01, scale=1)
TWO_STAGES = PhaseType.from_arguments(initial=[1, 0], generator=[[-3, 3], [0, -0.1]])


@pytest.mark.parametrize(
    ("life", "level", "expected"),
    [
        (law("gamma", shape=2, scale=10), 0.1, math.inf),
        (law("gamma", shape=2, scale=10), 0.099999, 999_990),
        (TWO_STAGES, 0.1, math.inf),
        (TWO_STAGES, 0.0999, math.log((3 - 0.0999) / 0.003) / 2.9),
        (law("shifted", law("exponential", rate=49), by=2), 49, 2),
        (law("shifted", law("exponential", rate=0.9), by=2), 0.9, 2),
        (mixed([(1, EXPONENTIAL), (1, Fixed(3.0))]), 1, 3),
        (mixed([(1, EXPONENTIAL), (1, law("shifted", EXPONENTIAL, by=5))]), 1, 5),
        (mixed([(1, SLOW), (1, Fixed(1.0))]), 3.03, 3.0**100),
        (mixed([(1, EXPONENTIAL), (1e-9, law("shifted", law("weibull", shape=0.5, scale=1), by=2))]), 1.001, 2),
    ],
)
def test_known_ages(life, level, expected):
    assert age(life, level) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("life", "hazard", "rising"),
    [
        (law("lognormal", mu=0, sigma=12), mixture_hazard(stats.lognorm(12)), (1e-70, 1e-64)),
        (law("lognormal", mu=0, sigma=0.01), mixture_hazard(stats.lognorm(0.01)), (1, 2.6)),
        (law("inverse_gaussian", mean=1, shape=50), mixture_hazard(stats.invgauss(0.02, scale=50)), (1, 25)),
        (
            mixed([(1, law("weibull", shape=2, scale=100)), (1, law("exponential", rate=1))]),
            mixture_hazard(stats.weibull_min(2, scale=100), stats.expon()),
            (3000, 9990),
        ),
        (
            mixed([(1, law("normal", mean=400, sd=1e-4)), (1, EXPONENTIAL)]),
            mixture_hazard(stats.norm(400, 1e-4), stats.expon()),
            (400, 400.0027),
        ),
    ],
)
def test_peaks_beyond_the_bulk(life, hazard, rising):
    level = hazard(rising[1]) * (1 - 1e-6)
    expected = math.exp(optimize.brentq(lambda log: hazard(math.exp(log)) - level, *np.log(rising), xtol=1e-15))
    assert age(life, level) == pytest.approx(expected, rel=1e-7, abs=0)
    assert age(life, 10 * level) == math.inf


def test_the_first_of_two_peaks():
    life = mixed([(1, law("lognormal", mu=0, sigma=0.3)), (1, law("weibull", shape=3, scale=100))])
    hazard = mixture_hazard(stats.lognorm(0.3), stats.weibull_min(3, scale=100))
    top = optimize.minimize_scalar(lambda time: -hazard(time), (0.5, 1, 2))
    assert age(life, -top.fun * (1 - 1e-10)) == pytest.approx(top.x, rel=1e-4)
    assert age(life, -top.fun * (1 + 1e-8)) == pytest.approx(math.sqrt(-top.fun * 1e6 / 3), rel=1e-7)


def test_the_simulator_waits_for_a_far_limit():
    """The hazard t / (1 + t) reaches the limit at 199, after 199 - log(200) failures."""
    lines = "life gamma(shape = 2, scale = 1); repair minimal cost 1; service when hazard reaches 0.995 cost 100"
    model, exact = smod.loads(f"component u {{ {lines} }}"), (299 - math.log(200)) / 199
    assert model.solve().cost_rate == pytest.approx(exact, rel=1e-10)
    assert engine_for(model._problem).simulator(0)._study(600).first_horizon() > 4 * 199


def test_a_limit_beyond_the_floats_is_refused():
    text = "component u {{ life weibull(shape = {}, scale = 1); repair minimal; service when hazard reaches 3 {} }}"
    for shape, factor in ((1.001, ""), (2, "hazard 0.5")):
        with pytest.raises(NoAnswerError, match="floating point"):
            smod.loads(text.format(shape, factor)).solve()
