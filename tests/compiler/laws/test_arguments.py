"""The laws as mathematical objects, and their reading in batches of states."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import smod
from smod.compiler.laws.families.exponential import Exponential
from smod.compiler.laws.families.gamma import Gamma
from smod.compiler.laws.law import Fixed
from smod.compiler.settings import read_value
from smod.statelang.checking.checker import check
from smod.statelang.parsing.parser import parse
from smod.statelang.parsing.reading import source_of_text

CHECKED = check(parse(source_of_text("up a; down b; a -> b rate 1", "model")))
TAILS = np.array([1e-200, 1e-40, 1e-9, 1e-3, 0.2, 0.5])
CYCLIC = "phase_type(initial = [0.4, 0.6, 0], generator = [[-3, 2, 0.5], [1, -2, 1], [0, 0.25, -1]])"
STIFF = "phase_type(initial = [1, 0], generator = [[-2^20, 2^20], [2^20, -2^20 - 2^-10]])"
CONTINUOUS = [
    "exponential(mean = 3)",
    "weibull(shape = 0.7, scale = 3)",
    "gamma(mean = 3, sd = 2)",
    "lognormal(mean = 3, sd = 2)",
    "mixture(weights = [0.3, 0.7], laws = [weibull(shape = 2, scale = 1), gamma(mean = 300, sd = 200)])",
    "phase_type(initial = [0.999, 0.001], generator = [[-1000, 0], [0, -0.001]])",
    CYCLIC,
    STIFF,
]
OTHERS = [
    "uniform(low = 1, high = 4)",
    "shifted(law = weibull(shape = 2, scale = 3), by = 10)",
    "empirical(times = [5, 1, 1, 9], weights = [1, 2, 3, 4])",
    "mixture(weights = [0.3, 0.5, 0.2], laws = [2, exponential(mean = 3), 0])",
]


def law(text):
    return read_value(CHECKED, None, text, "the law")


@pytest.mark.parametrize("text", CONTINUOUS)
def test_quantiles_invert_both_tails(text):
    found = law(text)
    assert found.cdf(found.quantile(TAILS)) == pytest.approx(TAILS, rel=1e-11, abs=0)
    assert found.survival(found.upper_quantile(TAILS)) == pytest.approx(TAILS, rel=1e-11, abs=0)
    assert found.quantile(TAILS.reshape(2, 3)).shape == (2, 3)
    assert found.cdf(np.array([0, math.inf])).tolist() == [0, 1]


@pytest.mark.parametrize("text", CONTINUOUS + OTHERS)
def test_samples_follow_the_law(text):
    found, size = law(text), 40_000
    times = found.sample(np.random.default_rng(1), size)
    marks = found.quantile(np.linspace(0.05, 0.95, 10))
    assert (times[:, None] <= marks).mean(axis=0) == pytest.approx(found.cdf(marks), abs=2 / size**0.5)
    assert times.mean() == pytest.approx(found.mean, abs=4 * times.std() / size**0.5)
    assert found.sample(np.random.default_rng(1), 0).shape == (0,)


@pytest.mark.parametrize("text", [CYCLIC, STIFF])
def test_phase_type_against_a_precise_exponential(text):
    found = law(text)
    times = found.mean * np.array([1e-12, 1e-3, 1, 150])
    with mpmath.workdps(60):
        generator = mpmath.matrix(found.rates - np.diag(found.rates.sum(axis=1) + found.exits))
        start = mpmath.matrix([found.initial.tolist()])
        above = [sum(start * mpmath.expm(generator * float(time))) for time in times]
        below, mean = [float(1 - tail) for tail in above], -sum(start * generator**-1)
    assert found.survival(times) == pytest.approx(list(map(float, above)), rel=1e-12, abs=0)
    assert found.cdf(times) == pytest.approx(below, rel=1e-12, abs=0)
    assert found.mean == pytest.approx(float(mean), rel=1e-14)


def test_a_long_chain_of_phases_is_an_erlang_law():
    rows = (3 * (np.eye(30, k=1) - np.eye(30))).tolist()
    found, erlang = law(f"phase_type(initial = {[1] + [0] * 29}, generator = {rows})"), stats.gamma(30, scale=1 / 3)
    assert found.quantile(TAILS) == pytest.approx(erlang.ppf(TAILS), rel=1e-12, abs=0)
    assert found.upper_quantile(TAILS) == pytest.approx(erlang.isf(TAILS), rel=1e-12)


def test_quantiles_land_on_atoms():
    observed = law("empirical(times = [5, 1, 1, 9])")
    assert observed.quantile(np.array([0, 0.5, 0.6, 0.8, 1])).tolist() == [1, 1, 5, 9, 9]
    assert observed.upper_quantile(np.array([0, 0.25, 0.3, 0.5, 1])).tolist() == [9, 5, 5, 1, 1]
    mixed = law("mixture(weights = [0.5, 0.5], laws = [2, uniform(low = 0, high = 4)])")
    assert mixed.quantile(np.array([0.125, 0.3, 0.7, 0.875])) == pytest.approx([1, 2, 2, 3], rel=1e-15)
    assert mixed.upper_quantile(np.array([0.3, 0.7])).tolist() == [2, 2]


def test_components_are_flat_and_merged():
    inner = "shifted(law = empirical(times = [1, 3]), by = 2)"
    found = law(f"mixture(weights = [0.5, 0.25, 0.25, 0], laws = [{inner}, 5, erlang(stages = 2, rate = 1), inf])")
    assert found.components() == [(0.25, Fixed(3)), (0.5, Fixed(5)), (0.25, Gamma(2, 1))]
    assert law(repr(found)) == found


@pytest.mark.parametrize(
    ("text", "simple"),
    [
        ("mixture(weights = [0.5, 0.5], laws = [4, shifted(law = 1, by = 3)])", Fixed(4)),
        ("mixture(weights = [0, 1], laws = [4, inf])", Fixed(math.inf)),
        ("shifted(law = empirical(times = [1, 2]), by = inf)", Fixed(math.inf)),
        ("shifted(law = exponential(rate = 2), by = 0)", Exponential(2)),
        ("empirical(times = [7, 7])", Fixed(7)),
        ("empirical(times = [inf, inf])", Fixed(math.inf)),
        ("phase_type(initial = [0, 1], generator = [[0, 0], [0, -2]])", Exponential(2)),
    ],
)
def test_a_law_with_one_component_is_that_component(text, simple):
    assert law(text) == simple


def intervals(text, **settings):
    wear = "var x in 0..3 = 0; down when x == 3; x < 3 -> x += 1 rate 1; corrective { cost 1 }"
    nodes = smod.loads(f"{wear}\n{text}", **settings).graph().nodes
    return [nodes[f"x = {x}"]["interval"] for x in range(3)]


def test_arrays_and_their_rows_stand_for_lists():
    text = """param share[0..2, 1..2] = [[1, 0], [0.25, 0.75], [0, 1]]; param c[1..2] = [2, 3]
        inspect every mixture(weights = share[x], laws = c)"""
    assert intervals(text) == ["2", "mixture(weights = [0.25, 0.75], laws = [2, 3])", "3"]
    assert intervals(text, c="[2, exponential(rate = 4)]")[2] == "exponential(rate = 4)"


def test_the_state_chooses_among_laws_that_were_set():
    text = "param c[0..1] = 1; inspect every shifted(law = c[x] if x < 2 else x, by = 1)"
    found = intervals(text, c="[exponential(rate = 4), 6]")
    assert found == ["shifted(law = exponential(rate = 4), by = 1)", "7", "3"]
    with pytest.raises(smod.InputError, match=r"undefined in state \(x = 2\): the index 2 is not in 0..1"):
        intervals("param c[0..1] = 1; inspect every c[x]", c="exponential(rate = 4)")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mixture(weights = [0.5, 0.5], laws = [-1, 2])", "a time is -1"),
        ("mixture(weights = [0.5], laws = [1])", "sums to 0.5"),
        ("empirical(times = [1, 0 / 0])", "undefined"),
        ("empirical(times = [1, inf])", "an infinite time among finite ones"),
        ("phase_type(initial = [1, 0], generator = [[-1e-200, 1e-200], [0, -1e200]])", "differ by more than"),
        ("empirical(times = [[1], [2]])", "this is a list"),
        ("empirical(times = [true])", "where a number is needed"),
        ("empirical(times = seen)", "unknown name 'seen'"),
        ("empirical(times = [1 if a else 2])", "cannot read the state"),
        ("phase_type(initial = [1], generator = [-1])", "needs a list"),
        ("phase_type(initial = [1, 0], generator = [[-1e-308, 1e-308], [0, -1e-308]])", "beyond the limit"),
        (f"phase_type(initial = {[0] * 101}, generator = [[1]])", "limit of 100 phases"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_settings(text, cause):
    with pytest.raises(smod.InputError, match=cause):
        law(text)
