"""Formulas, read back by plain `eval`, against the numbers at other points than the one they were checked at."""

import math
import random

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import smod

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=12, phases=[Phase.generate])
seeds = st.integers(0, 10**6)

MEASURES = ["availability", "unavailability", "cost_rate", "failure_rate", "preventive_rate", "inspection_rate", "mttf"]
RATES = ["a", "a", "b", "2 * a", "a + b", "1/2"]
STAGED = ["exponential(mean = T)", "erlang(stages = 2, rate = 1 / T)", "0", "inf"]
CLOSED = ["T", "T", "gamma(shape = k, scale = T)", "uniform(low = T, high = T + k)", *STAGED]
DURATIONS = ["R", "weibull(shape = k, scale = R)", "lognormal(mu = R, sigma = k)", "gamma(mean = R, sd = k)"]


def value(derived, point):
    names = {name: point[key] for key, name in derived["symbols"].items()}
    return eval(derived["formula"], {**vars(math), "__builtins__": {}, **names})


def assert_agrees(text, measures, seed=0, **fixed):
    model, generator = smod.loads(text).set(**fixed), random.Random(seed)
    for measure in measures:
        derived = model.formula(measure).to_dict()
        assert not derived["definitions"]
        point = {key: generator.uniform(0.3, 0.9) for key in derived["symbols"]}
        wanted = model.set(**point).solve(measure).measures[measure]
        assert value(derived, point) == pytest.approx(wanted, rel=1e-8), (measure, text)


def wear(generator, *, cycles):
    """Three levels of wear and a failure, which may stay hidden."""
    lines = ["param a = 1; param b = 0.4; param T = 2; param k = 1.5; param R = 0.1; param price = 3; param p = 0.2"]
    lines += ["var x in 0..3 = 0; down when x == 3; cost price per time when x == 1; measure level = x"]
    moves = [(0, 1), (1, 2), (2, 3), *generator.sample([(0, 2), (0, 3), (1, 3)], generator.randrange(2))]
    moves += generator.sample([(1, 0), (2, 1), (2, 0)], cycles)
    lines += [f"x == {i} -> x = {j} rate {generator.choice(RATES)}" for i, j in moves]
    if generator.random() < 0.6:
        restart = generator.choice(["initial", "p: x = 1 | else: x = 0"])
        lines.append(f"corrective {{ duration {generator.choice(DURATIONS)}; cost price; restart {restart} }}")
    return lines


def assert_random_measures_agree(lines, generator):
    assert_agrees("\n".join(lines), generator.sample([*MEASURES, "level"], 3), generator.random())


@settings(seeded, max_examples=40)
@given(seeds)
def test_random_chains(seed):
    generator = random.Random(seed)
    lines = ["param a = 1; param b = 0.4; param p = 0.3; var x in 0..5 = 0; down when x == 2 or x == 4"]
    lines += ["measure level = a * x; x == 5 -> p: x = 1 | else: x = 4 immediately"]
    for i in range(5):
        targets = generator.sample([j for j in range(6) if j != i], generator.randrange(3) if i else 3)
        lines += [f"x == {i} -> x = {j} rate {generator.choice(RATES)} cost b" for j in targets]
    assert_random_measures_agree(lines, generator)


@seeded
@given(seeds, st.booleans())
def test_random_inspections(seed, cycles):
    generator = random.Random(seed)
    first, later = (generator.choice(STAGED if cycles else CLOSED) for _ in range(2))
    lines = [*wear(generator, cycles=cycles), f"inspect when x == 0 every {first} cost price; inspect every {later}"]
    lines.append(f"preventive when x >= {generator.choice([1, 2])} {{ duration R / 2; cost 1 }}")
    assert_random_measures_agree(lines, generator)


@seeded
@given(seeds, st.booleans())
def test_random_age_limits(seed, cycles):
    generator = random.Random(seed)
    law = generator.choice([law for law in (STAGED if cycles else CLOSED) if law != "0"])
    lines = [*wear(generator, cycles=cycles), f"preventive at age {law} {{ duration R / 2; cost price per time }}"]
    assert_random_measures_agree(lines, generator)


def test_several_closed_classes():
    text = """param a = 1; param b = 2; param r = 3; up start, left, right; down left_down, right_down
        start -> left rate a; start -> right rate b
        left -> left_down rate a; left_down -> left rate r; right -> right_down rate b; right_down -> right rate 1"""
    assert_agrees(text, MEASURES)


@pytest.mark.parametrize(
    "rate", ["min(a, b)", "max(a, b, 1/2)", "exp(-a) * b", "a ^ b", "sqrt(a) + abs(a - b)", "log(1 + a)", "ceil(9 * a)"]
)
def test_functions_in_rates(rate):
    text = f"param a = 1; param b = 2; up u; down d; u -> d rate {rate}; d -> u rate b"
    for seed in range(3):
        assert_agrees(text, ["unavailability"], seed)


@pytest.mark.parametrize("default", ["0", "1"])
def test_a_default_that_removes_a_move_stays_a_symbol(default):
    text = f"""param p = {default}; up u, worn; down d
        u -> p: d | else: worn rate 1; worn -> d rate 2; d -> u rate 3"""
    assert list(smod.loads(text).formula().symbols) == ["p"]
    assert_agrees(text, ["availability", "mttf"])


@pytest.mark.parametrize("default", ["0", "inf"])
def test_a_default_interval_stays_a_symbol(default):
    text = f"param T = {default}; up u; down d; u -> d rate 1; inspect every T; preventive when d {{ duration 1 }}"
    assert list(smod.loads(text).formula().symbols) == ["T"]
    assert_agrees(text, ["availability"])


def test_names():
    text = """param lambda = 1; param gamma = 2; param λ = 3; param E = 4; param c[0..1] = 5; param e = 6; param N = 1
        param twice = 2 * λ; param limit = 2; var x in 0..2 = 0; down when x >= limit
        x < 2 -> x += 1 rate lambda + c[x] * exp(-E); x > 0 -> x = 0 rate gamma + twice + e * N"""
    names = {"lambda": "lambda_", "gamma": "gamma_", "λ": "λ", "E": "E", "c[0]": "c_0", "c[1]": "c_1", "e": "e_"}
    assert smod.loads(text).formula().to_dict()["symbols"] == {**names, "N": "N"}
    assert_agrees(text, ["availability"])


def test_a_parameter_in_a_condition_becomes_a_number():
    text = "param a = 1; param b = 2; up u; down d; u -> d rate (b if a > 0.95 else 2 * b); d -> u rate 1"
    assert list(smod.loads(text).formula().symbols) == ["b"]


def test_an_age_limit_beside_inspections():
    text = """param a = 1; param T = 1; param L = 2.5; up u, worn; down d; u -> worn rate a; worn -> d rate 2 * a
        inspect every T; preventive when worn { duration 0.1 }; preventive at age L { duration 0.2 }
        corrective { duration 1 }"""
    with pytest.raises(smod.NoAnswerError, match="fix L, T with --set"):
        smod.loads(text).formula()
    assert_agrees(text, ["availability", "mttf"], T=1, L=2.5)
