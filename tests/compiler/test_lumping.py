"""Lumped models against the same models state by state, and large ones against closed forms."""

import math
from collections import Counter
from fractions import Fraction

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import smod
from smod.compiler import driver

seeded = settings(derandomize=True, deadline=None, database=None, phases=[Phase.generate])


def both(text, ask):
    """The answers with lumping, however small the model, and without."""
    answers = []
    for few in (0, math.inf):
        answers.append(ask(smod.Model(driver.Compiler(smod.loads(text)._problem.compiler.checked, lump_above=few), {})))
    return answers


def lumped_units(result):
    """As the note names them."""
    notes = [note for note in result.notes if note.startswith("Interchangeable units")]
    return notes[0].partition("(")[2].partition(")")[0] if notes else None


def assert_same(text):
    (lumped, counts), (plain, plain_counts) = both(text, lambda model: (model.solve(), model.check()))
    assert lumped_units(plain) is None
    for part in ("measures", "cost_breakdown", "event_rates"):
        assert getattr(lumped, part) == pytest.approx(getattr(plain, part), rel=1e-8, abs=0)
    assert lumped.states == plain.states
    for count in ("states", "down_states", "vanishing_states", "transitions"):
        assert getattr(counts, count) == getattr(plain_counts, count)
    assert set(lumped.warnings) <= set(plain.warnings)
    return lumped_units(lumped)


UNITS = """
param n = 4
param lam[1..n] = 0.3
param mu = 2
var x[1..n] in 0..2 = 0
let failed = count(x[i] == 2 for i in 1..n)
let worn = count(x[i] > 0 for i in 1..n)
down when failed >= 2
measure wear = sum(x[i] for i in 1..n)
for i in 1..n { wears: x[i] < 2 -> x[i] += 1 rate lam[i] }
"""
REPAIR = "for i in 1..n { x[i] == 2 -> x[i] = 0 rate mu cost 3 }\n"
ALL = "x[1] to x[4]"

REPAIRS = [
    REPAIR,
    "for i in 1..n { x[i] == 2 -> x[i] = 0 rate mu / failed }",
    "for i in 1..n { x[i] == 2 -> 0.8: x[i] = 0 | else: x[i] = 1 after exponential(mean = 0.5) cost 1 }",
    "for i in 1..n { x[i] == 2 and all(x[j] < 2 for j in 1..i-1) -> x[i] = 0 rate mu }",
    "for i in 1..n { x[i] == 2 and failed > 2 -> x[i] = 1 immediately cost 1 }\n" + REPAIR,
    "failed > 0 -> initial after weibull(shape = 2, scale = 1) cost worn",
    "corrective { duration failed / 4; cost 10 + worn }",
]
# Each of these treats all units alike.
FAIR = [
    "for i in 1..n { x[i] == 0 -> x[i] = 2 rate 0.1 * worn }",
    "for i in 1..n { for j in 1..n { i != j and x[i] == 2 and x[j] == 0 -> x[i] = 1, x[j] = 1 rate 0.2 } }",
    "var storm = false\ntrue -> storm = not storm rate 1\nfor i in 1..n { storm and x[i] == 1 -> x[i] = 2 rate 1 }",
    "cost 2 * worn per time when failed == 0",
    "measure spread = max(x[1], x[2], x[3], x[4]) - min(x[1], x[2], x[3], x[4])",
    "inspect every exponential(mean = 1 + worn) cost 1\npreventive when worn >= 2 { duration 0.1; cost worn }",
]
# Each of these sets the unit K apart, and leaves the others alike.
APART = [
    "x[K] == 0 -> x[K] = 1 rate 0.001",
    "for i in 1..n { x[i] == 1 -> x[i] = 0 rate 1.001 if i == K else 1 }",
    "for i in 1..n { x[i] == 1 -> x[i] = 0 rate 1 cost 2 if i == K else 1 }",
    "for i in 1..n { x[i] == 1 -> 0.5 if i == K else 0.4: x[i] = 0 | else: x[i] = 2 rate 1 }",
    "for i in 1..n { x[i] == 1 -> x[i] = 2 if i == K else 0 rate 1 }",
    "for i in 1..n { x[i] == 1 and (i != K or failed == 0) -> x[i] = 0 rate 1 }",
    "for i in 1..n { x[i] == 1 -> x[i] = 0 after exponential(rate = 2 if i == K else 1) }",
    "measure own = x[K]",
    "cost 1 per time when x[K] == 1",
    "down when x[K] == 2",
    "x[K] == 1 and worn == 3 -> x[K] = 0 immediately",
    "counted: x[K] == 1 -> x[K] = 1 rate 1",
    "inspect when x[K] == 1 every exponential(mean = 1)\npreventive when worn >= 2 { cost 1 }",
    "corrective when x[K] == 2 and failed == 2 { duration 1 }",
]
# These favour some units in other ways, which may or may not show in the measures.
UNFAIR = [
    "for i in 1..n { x[i] == 0 and x[i % n + 1] == 2 -> x[i] = 1 rate 1 }",
    "for i in 1..n { x[i] > 0 and all(x[j] == 0 for j in 1..i-1) -> x[i] = 0 rate 1 }",
    "for i in 1..n { x[i] == 0 and all(x[j] > 0 for j in 1..i-1) -> x[i] = 1 rate 1 }",
    "for i in 1..n { x[i] > 0 and worn == 3 -> x[i] = 0 immediately }",
    "for i in 1..n { x[i] == 1 -> x[i] = 0 rate i }",
    "true -> x[1] = x[2], x[2] = x[1] rate 1",
    "true -> x[1] = x[2] rate 1",
    "var k in 1..n = 1\ntrue -> k = k % n + 1, x[k] = 0 rate 1",
    "down when x[1] == 2 and x[2] == 1",
]


@pytest.mark.parametrize("line", REPAIRS + [REPAIR + line for line in FAIR])
def test_alike_units_are_lumped(line):
    assert assert_same(UNITS + line) == ALL


@pytest.mark.parametrize("line", APART)
def test_a_unit_that_is_set_apart_stays_apart(line):
    assert assert_same(UNITS + REPAIR + line.replace("K", "2")) == "x[1], x[3], x[4]"


@pytest.mark.parametrize("line", UNFAIR)
def test_rules_that_favour_units(line):
    assert_same(UNITS + REPAIR + line)


@settings(seeded, max_examples=30)
@given(
    st.sampled_from(REPAIRS),
    st.lists(st.sampled_from(FAIR), max_size=2, unique=True),
    st.lists(st.sampled_from(APART + UNFAIR), max_size=2, unique=True),
    st.integers(1, 4),
    st.sampled_from(["0", "i % 2", "1 if i == 3 else 0"]),
    st.sampled_from(["0.3", "0.3 if i <= 2 else 0.4"]),
    st.randoms(use_true_random=False),
)
def test_random_models(repair, fair, unfair, unit, initial, rates, generator):
    lines = [repair, *fair, *unfair]
    generator.shuffle(lines)
    head = UNITS.replace("x[1..n] in 0..2 = 0", f"x[i in 1..n] in 0..2 = {initial}")
    head = head.replace("lam[1..n] = 0.3", f"lam[i in 1..n] = {rates}")
    assert_same(head + "\n".join(lines).replace("K", str(unit)))


@pytest.mark.parametrize(
    ("lines", "units"),
    [
        ("param c[0..n] = [3, 2, 1, 0.5, 0]\ninspect every c[worn] cost 1\npreventive when worn > 2 { cost 5 }", ALL),
        ("inspect every 1 + x[4] cost 1\npreventive when worn > 1 { cost 5 }", "x[1] to x[3]"),
        ("for i in 1..n { inspect when x[i] > 0 every 1 }\ninspect every 2\npreventive when worn > 1 { cost 5 }", ALL),
        ("for i in 1..n { inspect when x[i] > 0 every i }\ninspect every 2\npreventive when worn > 1 { cost 5 }", None),
        ("inspect every 1\nfor i in 1..n { preventive when x[i] == 1 { cost 1; restart x[i] = 0 } }", ALL),
        ("inspect every 1\nfor i in 1..n { preventive when x[i] > 0 { cost 1; restart x[i] = 0 } }", None),
        ("preventive at age 2 { cost 1; restart x[1] = 0 }", "x[2] to x[4]"),
        ("x[1] == 1 -> x[1] = 0 after 0.5", "x[2] to x[4]"),
        ("for i in 1..n { x[i] == 1 and worn == 1 -> x[i] = 0 after 0.5 }", None),
        ("for i in 1..n { x[i] == 1 -> x[i] = 0 after exponential(rate = worn) }", None),
    ],
)
def test_clocks(lines, units):
    assert assert_same(UNITS.replace("n = 4", "n = 4" if units else "n = 3") + REPAIR + lines) == units


PAIRS = """
var a[1..3] = true
var b[1..3] = true
for i in 1..3 {
  a[i] -> a[i] = false rate 1
  not a[i] -> a[i] = true rate 5
  b[i] -> b[i] = false rate 2
  not b[i] -> b[i] = true rate 3
}
"""
GRID = """
var ok[1..3, 1..2] = true
for i in 1..3 { for j in 1..2 { ok[i, j] -> ok[i, j] = false rate j; not ok[i, j] -> ok[i, j] = true rate 4 } }
down when any(not ok[i, 1] and not ok[i, 2] for i in 1..3)
"""


@pytest.mark.parametrize(
    ("text", "units"),
    [
        (PAIRS + "down when count(a[i] for i in 1..3) + count(b[i] for i in 1..3) < 3", "a[1] to a[3]; b[1] to b[3]"),
        (PAIRS + "down when any(not a[i] and not b[i] for i in 1..3)", "a[1] to a[3]"),
        (PAIRS + "down when any(not a[i] and not b[i % 3 + 1] for i in 1..3)", None),
        (GRID, "ok[1,1] to ok[3,1]"),
        (UNITS.replace("lam[1..n] = 0.3", "lam[1..n] = [1, 2, 1, 2]") + REPAIR, "x[1], x[3]; x[2], x[4]"),
    ],
)
def test_shapes_of_units(text, units):
    assert assert_same(text) == units


def test_sweep_through_equal_parameters():
    over = {"lam[2]": [0.2, 0.3, 0, 0.3, 0.4], "lam[3]": [0.3, 0.4]}
    lumped, plain = both(UNITS + REPAIR, lambda model: model.sweep(over).to_dict()["rows"])
    for row, expected in zip(lumped, plain, strict=True):
        assert row["measures"] == pytest.approx(expected["measures"], rel=1e-10)


@pytest.mark.parametrize("repair", [REPAIR, REPAIRS[3].replace("rate mu", "rate m[i]") + "\nparam m[1..n] = 2"])
def test_sensitivity_to_the_parameter_of_one_unit(repair):
    results = both(UNITS.replace("n = 4", "n = 3") + repair, lambda model: model.sensitivity("unavailability"))
    lumped, plain = ({entry.parameter: entry.elasticity for entry in result.ranking} for result in results)
    assert "lam[2]" in lumped
    assert lumped == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize(
    ("lines", "units"),
    [
        # Equal at the start, but the budget is best spent unevenly.
        (
            "decide e[1..2] in [0, 1] = 0.5\nrequire e[1] + e[2] <= 1\n"
            "for i in 1..2 { x[i] == 1 -> x[i] = 0 rate e[i]^2 }",
            None,
        ),
        (
            "decide k in 0..n = 0\nfor i in 1..n { i <= k and x[i] == 1 -> x[i] = 0 rate 1 }\ncost k^2 / 9 per time",
            "x[1], x[2]",
        ),
    ],
)
def test_optimum(lines, units):
    text = UNITS.replace("n = 4", "n = 3") + "corrective { cost 20 }\nminimize cost_rate\n" + lines
    lumped, plain = both(text, lambda model: model.optimize(["cost_rate"]))
    assert lumped.objective == pytest.approx(plain.objective, rel=1e-7)
    assert lumped.baseline == pytest.approx(plain.baseline, rel=1e-7)
    assert lumped_units(lumped) == units


def test_an_interval_for_each_class_against_a_model_that_counts():
    policy = """
    decide c[0..2] in [0, inf] = 1
    down when failed > 4
    inspect every c[failed] cost 0.2
    preventive when failed > 2 { cost 2 }
    corrective { cost 50 }
    minimize cost_rate
    """
    units = """
    var ok[1..40] = true
    let failed = count(not ok[i] for i in 1..40)
    for i in 1..40 { ok[i] -> ok[i] = false rate 0.01 }
    """
    lumped = smod.loads(units + policy).optimize()
    counted = smod.loads("var failed in 0..5 = 0\ntrue -> failed += 1 rate 0.01 * (40 - failed)" + policy).optimize()
    assert lumped.search == "policy iteration"
    assert lumped.measures == pytest.approx(counted.measures, rel=1e-6)
    assert lumped.decisions["c"] == pytest.approx(counted.decisions["c"], rel=1e-4)
    assert lumped.states == sum(math.comb(40, failed) for failed in range(5))


def test_transient_from_an_uneven_start():
    text = UNITS.replace("x[1..n] in 0..2 = 0", "x[i in 1..n] in 0..2 = 2 if i == 1 else 0") + REPAIRS[3]
    lumped, plain = both(text, lambda model: model.transient([0.5, 4]))
    assert lumped_units(lumped) == ALL
    for name, values in plain.measures.items():
        assert lumped.measures[name] == pytest.approx(values, rel=1e-8)


def test_a_listed_state_has_the_probability_of_its_class():
    def by_class(shares):
        counted = Counter()
        for share in shares:
            counted[share.activity, *(share.state.count(f"= {value}") for value in range(3))] += share.probability
        return counted

    lumped, plain = both(UNITS + REPAIRS[6], lambda model: model.solve().stationary())
    assert all(share.state.endswith("or like units in any order") for share in lumped)
    assert len(lumped) == len(by_class(plain))
    assert by_class(lumped) == pytest.approx(by_class(plain), rel=1e-10)


def test_graphs_and_exports_hold_every_state():
    def ask(model):
        model.solve()
        return sorted(model.graph().edges), model.export(format="dot"), model.blocks().A1.rows

    lumped, plain = both(UNITS.replace("n = 4", "n = 3") + REPAIRS[6], ask)
    assert lumped == plain


FLEET = """
param n = 40
param lam[1..n] = 0.001
param mu = 0.1
param crews = 1
var ok[1..n] = true
let failed = count(not ok[i] for i in 1..n)
down when failed > 3
measure backlog = failed
for i in 1..n {
  ok[i] -> ok[i] = false rate lam[i]
  not ok[i] and count(not ok[j] for j in 1..i-1) < crews -> ok[i] = true rate mu
}
"""


@pytest.mark.parametrize(("n", "crews"), [(40, 1), (40, 3), (40, 40), (70, 1)])
def test_many_units_against_the_birth_death_chain(n, crews):
    weights = [Fraction(1)]
    for failed in range(n):
        weights.append(weights[-1] * Fraction(n - failed, 100 * min(failed + 1, crews)))
    result = smod.loads(FLEET, n=n, crews=crews).solve()
    assert result.unavailability == pytest.approx(sum(weights[4:]) / sum(weights), rel=1e-12)
    assert result.backlog == pytest.approx(sum(k * w for k, w in enumerate(weights)) / sum(weights), rel=1e-12)
    assert result.states == 2**n
    assert result.notes == (
        f"Interchangeable units (ok[1] to ok[{n}]) were lumped, exactly, into {n + 1} classes of states.",
    )


def test_forty_independent_units_of_which_one_differs():
    text = FLEET.replace(" and count(not ok[j] for j in 1..i-1) < crews", "")
    result = smod.loads(text).set({"lam[7]": "1/10"}).solve()

    def at_most(failed):
        return sum(math.comb(39, k) * Fraction(100 ** (39 - k), 101**39) for k in range(failed + 1))

    assert result.unavailability == pytest.approx(1 - (at_most(3) + at_most(2)) / 2, rel=1e-12)
    assert lumped_units(result) == "ok[1] to ok[6], ok[8] to ok[40]"


def test_formulas_keep_symbols_apart_that_are_equal_in_value():
    text = FLEET.replace("n = 40", "n = 3").replace("failed > 3", "failed > 1")
    for fixed in ({}, {"lam[1]": "1/1000", "lam[2]": "1/1000"}, {"lam": "1/1000"}):
        lumped, plain = both(text, lambda model, fixed=fixed: model.set(fixed).formula().expression)
        assert (lumped - plain).cancel() == 0


def test_what_needs_every_state_is_refused_at_once():
    model = smod.loads(FLEET)
    with pytest.raises(smod.InputError, match="needs them one by one"):
        model.graph()
    with pytest.raises(smod.InputError, match="symbols of their own"):
        model.formula()


STANDBY = """
param n = 14
var ok[1..n] = true
down when not any(ok[i] for i in 1..n)
for i in 1..n { ok[i] and not any(ok[j] for j in 1..i-1) -> ok[i] = false rate 1 }
"""


def test_orders_that_never_occur_are_not_counted():
    result = smod.loads(STANDBY).solve()
    assert (result.states, result.mttf) == (15, pytest.approx(14, rel=1e-12))
    assert lumped_units(result) == "ok[1] to ok[14]"


def test_a_count_of_classes_is_called_so():
    text = FLEET.replace("  ok[i] ->", "  ok[i] and count(ok[j] for j in 1..i-1) < 2 ->")
    result = smod.loads(text).solve()
    assert result.states == 41
    assert "each class is counted as one" in result.notes[-1]


def test_closed_classes_are_said_to_be_those_of_the_lumped_chain():
    text = "var x[1..8] in 0..2 = 0\nfor i in 1..8 { x[i] == 0 -> 0.5: x[i] = 1 | else: x[i] = 2 rate 1 }"
    assert "The lumped chain has 9 closed classes" in smod.loads(text).solve().notes[0]
