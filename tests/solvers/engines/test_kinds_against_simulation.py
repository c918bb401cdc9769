"""The solvers for wear, components and missions against the simulator, which shares none of their mathematics."""

import dataclasses

import pytest
from simulated import simulate_transient

import smod

WEAR = "var w ~ gamma_process(shape = 1, scale = 2)\ndown when w >= 12\n"
REPAIR = "corrective { cost 30; duration 2 }\n"


def unit(*lines, name="a"):
    return f"component {name} {{ life weibull(shape = 2.5, scale = 10); {'; '.join(lines)} }}\n"


MODELS = {
    "interval": WEAR + REPAIR + "inspect every max(1, (10 - w) / 3) cost 1\npreventive when w >= 8 { cost 5 }",
    "share": WEAR + REPAIR + "inspect every 2 cost 1\npreventive when w >= 7 { cost 5; restart w = 0.4 * w }",
    "hidden": WEAR + "inspect every 3\npreventive when w >= 9 { duration 1 }\nmeasure level = w",
    "shocks": WEAR + REPAIR + "up a\ndown b\na -> b rate 0.02 * w\npreventive at age 5 { cost 3 }",
    "environment": """var harsh = false
        not harsh -> harsh = true rate 0.2
        harsh -> harsh = false rate 0.5 cost 1
        var w ~ gamma_process(mean = 4 if harsh else 1, variance = 3)
        down when w >= 12
        corrective { cost 30 }
        preventive at age 5 { cost 5; restart w = 0 }""",
    "block": unit("repair perfect cost 5 duration 1", "replace every 12 cost 1 duration 0.5") + "setup cost 2",
    "kijima2": unit("repair kijima2(0.6) cost 5", "replace at age 40 cost 9"),
    "renewing kijima": unit("repair kijima1(0) cost 5", "replace at age 12 cost 9"),
    "sometimes perfect": unit("repair 0.3: perfect cost 7 | else: minimal cost 1", "replace every 15 cost 3"),
    "third failure": unit("repair minimal cost 1", "replace at failure 3 cost 3", "replace every 17 cost 2"),
    "list": unit("repair minimal cost 1", "service after [8, 6, 4] hazard 1.3 duration 0.2", "replace at age 22"),
    "limit": unit("repair minimal cost 1", "service when hazard reaches 0.2 cost 1 hazard 1.2", "replace every 22"),
    "discount": unit("repair kijima1(0.3) cost 5", "replace every 27 cost 1") + "discount 0.03",
    "two units": unit("repair minimal cost 5 duration 1", "replace every 6 cost 1 duration 1")
    + unit("repair perfect cost 2 duration 2", "replace every 9 cost 1", name="b")
    + "setup cost 4",
}


def assert_agrees(model, solution):
    verification = model.verify(solution, tolerance=0.05, timeout=600)
    assert verification.agrees, verification
    assert not verification.notes


@pytest.mark.parametrize("name", MODELS)
def test_varied_models(name):
    model = smod.loads(MODELS[name])
    assert_agrees(model, model.solve())


@pytest.mark.parametrize("name", ["brake_pad", "brake_pad_age"])
def test_the_brake_pad_in_severe_conditions(name):
    model = smod.load(name, severe=True)
    assert_agrees(model, model.solve(["cost_rate", "failure_rate", "preventive_rate"]))


@pytest.mark.parametrize("name", ["age_replacement", "kijima", "compressor", "grouping", "mission"])
def test_bundled_models_as_written_and_at_their_best(name):
    model = smod.load(name)
    assert_agrees(model, model.solve())
    assert_agrees(model, model.optimize())


@pytest.mark.parametrize(("name", "measure"), [("kijima", "cost_rate"), ("mission", "reliability")])
def test_a_wrong_answer_differs(name, measure):
    model = smod.load(name)
    solution = model.solve(measure)
    wrong = dataclasses.replace(solution, measures={measure: 1.05 * solution.measures[measure]})
    assert not model.verify(wrong).agrees


@pytest.mark.parametrize(("name", "times"), [("discount", [7, 15]), ("third failure", [7, 18])])
def test_measures_over_time(name, times):
    model = smod.loads(MODELS[name])
    computed = model.transient(times)
    simulated = simulate_transient(model, times, tolerance=0.04)
    assert computed.intervals is None
    for measure in ("reliability", "failures", "cost"):
        for value, (low, high) in zip(computed.measures[measure], simulated.intervals[measure], strict=True):
            assert value == pytest.approx((low + high) / 2, abs=high - low), measure
