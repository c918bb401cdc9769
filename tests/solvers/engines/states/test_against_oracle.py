"""Every measure of small random systems, against the dense oracle."""

import math
from dataclasses import replace

import forced
import numpy as np
import pytest
import scipy.stats
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from oracle import NEVER, Stop, System, Time, exponential, fixed, gamma, lognormal, uniform, weibull

import smod

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=25, phases=[Phase.generate])
scales = st.sampled_from([0.05, 0.4, 1.0, 2.5])
continuous = st.one_of(
    st.builds(weibull, st.sampled_from([0.6, 2.0, 7.0]), scales),
    st.builds(gamma, st.sampled_from([0.3, 2.0, 9.5]), scales),
    st.builds(lognormal, st.sampled_from([-1.0, 0.5]), st.sampled_from([0.1, 1.0])),
    st.builds(uniform, st.sampled_from([0.0, 0.5]), st.sampled_from([0.75, 3.0])),
)
memoryless = st.one_of(st.builds(exponential, scales), st.just(fixed(0)), st.just(NEVER))
positive = st.one_of(st.builds(fixed, scales), continuous)
any_interval = st.one_of(positive, memoryless)
whole = st.sampled_from([fixed(1), fixed(2), fixed(3), NEVER])


@st.composite
def systems(draw, intervals, ages=None):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    size = int(random.integers(3, 7))
    rates = np.round(random.uniform(0.05, 1, (size, size)), 2) * (random.random((size, size)) < 0.4)
    rates += np.eye(size, k=1) / 2
    np.fill_diagonal(rates, 0)
    roles = ["up", *random.choice(["up", "up", "hidden", "vanishing", "taken"], size - 2), "taken"]

    def having(*wanted):
        return [i for i, role in enumerate(roles) if role in wanted]

    def stop():
        other = int(random.choice(having("up", "vanishing")))
        restart = {0: 0.75, other: 0.25} if other else {0: 1.0}
        return Stop(draw(positive), *map(float, random.integers(1, 9, 2)), restart)

    rates[having("vanishing", "taken")] = 0
    for i in having("vanishing"):
        rates[0, i] += 0.25
    return System(
        rates,
        set(having("hidden", "taken")),
        {i: stop() for i in having("taken")},
        {i: stop() for i in having("up", "hidden")[1:] if random.random() < 0.6},
        {i: draw(intervals) for i in having("up", "hidden")},
        {i: {int(random.integers(i)): 0.25, i + 1: 0.75} for i in having("vanishing")},
        *(() if ages is None else (draw(ages), stop())),
    )


def assert_agrees(system, model=None, tolerance=1e-10):
    expected = system.measures()
    solution = (model or smod.loads(system.text())).solve(list(expected))
    values = {**solution.measures, **{f"rate({name})": value for name, value in solution.event_rates.items()}}
    values |= {f"cost({name})": value for name, value in solution.cost_breakdown.items()}
    assert {name: values.get(name, 0) for name in expected} == pytest.approx(expected, rel=tolerance, abs=1e-14)
    assert sum(share.probability for share in solution.stationary()) == pytest.approx(1, rel=1e-12)


@seeded
@given(systems(st.just(NEVER)))
def test_no_inspection(system):
    assert_agrees(replace(system, intervals={}, preventive={}))


@seeded
@given(systems(any_interval))
def test_intervals_by_state(system):
    assert_agrees(system)


@seeded
@given(systems(any_interval, st.builds(exponential, scales)))
def test_any_intervals_under_an_exponential_age_limit(system):
    assert_agrees(system)


@settings(seeded, max_examples=10)
@given(systems(memoryless, positive))
def test_memoryless_intervals_under_any_age_limit(system):
    assert_agrees(system)


@seeded
@given(systems(whole, st.sampled_from([fixed(0.5), fixed(2), fixed(4.25), fixed(6)])))
def test_fixed_intervals_under_a_fixed_age_limit(system):
    assert_agrees(system)


@settings(seeded, max_examples=10)
@given(systems(whole, st.sampled_from([uniform(1.0, 4.0), weibull(3.0, 3.0), gamma(6.0, 0.25)])))
def test_fixed_intervals_under_a_random_age_limit(system):
    assert_agrees(system)


@settings(seeded, max_examples=15)
@given(st.one_of(systems(any_interval), systems(memoryless, positive), systems(whole, st.just(fixed(4.25)))))
def test_the_methods_for_large_periods(system):
    forward = {i: {i + 1: 1.0} for i in system.immediate}
    for variant in (system, replace(system, rates=np.triu(system.rates), immediate=forward)):
        expected = variant.measures()
        evaluation = forced.solve(smod.loads(variant.text()), list(expected), matrix_free=True)
        assert evaluation.measures == pytest.approx(expected, rel=1e-8, abs=1e-14)
        assert sum(shares.sum() for *_, shares in evaluation.working.occupancy()) == pytest.approx(1, rel=1e-12)


LAWS = [
    weibull(0.2, 1.0),
    weibull(60.0, 1.0),
    gamma(0.05, 10.0),
    gamma(1e6, 1e-6),
    lognormal(0.0, 3.0),
    lognormal(0.0, 1e-5),
    uniform(0.0, 50.0),
    uniform(1.0, 1.000001),
    Time("erlang(stages = 3, rate = 2)", scipy.stats.gamma(3, scale=0.5)),
    Time("gamma(mean = 2, sd = 1)", scipy.stats.gamma(4, scale=0.5)),
    Time("gamma(mean = 2, sd = 0)", 2.0),
    Time("lognormal(mean = 2, sd = 2)", scipy.stats.lognorm(math.log(2) ** 0.5, scale=2**0.5)),
    Time("given", scipy.stats.lomax(1.5)),
    Time("given", scipy.stats.pareto(2.5)),
    Time("given", scipy.stats.beta(0.5, 0.5, scale=3)),
    Time("given", scipy.stats.fisk(3)),
    Time("given", scipy.stats.truncnorm(-1, 4, loc=1)),
]


@pytest.mark.parametrize("role", ["interval", "age", "duration"])
@pytest.mark.parametrize("time", LAWS, ids=lambda time: time.law.dist.name if time.text == "given" else time.text)
def test_each_law_in_each_role(time, role):
    rates = np.array([[0, 0.5, 0, 0.01], [0.2, 0, 0.7, 0.1], [0, 0, 0, 0.3], [0, 0, 0, 0]])
    planned = Stop(time if role == "duration" else fixed(0.1), 1.0, 2.0, {0: 0.75, 1: 0.25})
    system = System(rates, {2, 3}, {3: Stop(fixed(2), 9.0, 3.0, {0: 1.0})}, {2: planned})
    system.intervals = dict.fromkeys(range(3), time if role == "interval" else exponential(1.0))
    if role == "age":
        system.age, system.at_age = time, planned
    if time.text == "given":
        assert_agrees(system, smod.loads("param given = 1\n" + system.text()).set(given=time.law))
    else:
        assert_agrees(system)
