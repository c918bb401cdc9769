"""Numbers at the ends of floating point give a right answer or a message with a place, and no numpy warning."""

import pytest

import smod
from smod._output import views

UNIT = "up a\ndown b\na -> b rate 1\n"
WEAR = "var wear ~ gamma_process(mean = {}, variance = 5)\ndown when wear >= 100\ncorrective {{ cost 5 }}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UNIT + "corrective { duration 1e308; cost 50 per time }", r":4:\d+: .* extreme number is 1e\+308"),
        ("param d = 1e300\n" + UNIT + "corrective { duration d; cost 1e9 per time }", r":1:\d+: .* is d = 1e\+300"),
        (
            "component c { life weibull(shape = 2, scale = 1e-308); repair kijima1(0.2) cost 1; replace every 9 }",
            "range",
        ),
        (UNIT + "corrective { cost 1 }\npreventive at age 0 { cost 1 }", ":5:19: .* time stands still"),
        (UNIT + "corrective { cost 1; restart b }", ":4:1: .* time stands still"),
        (WEAR.format(1) + "preventive at age 0 { cost 1 }", ":4:19: .* no time passes"),
    ],
)
def test_no_answer(text, message):
    with pytest.raises(smod.NoAnswerError, match=message):
        smod.loads(text).solve()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UNIT + "b -> a after weibull(shape = 1e-308, scale = 1)", ":4:14: .*'shape' of weibull"),
        (UNIT + "b -> a after lognormal(mean = 1e-320, sd = 1e-320)", ":4:14: .*'mean' of lognormal"),
        (UNIT + "param c = inf\ncost 1 per time\ncost c per time when b", ":6:1: .* running cost is inf"),
        (WEAR.format("-age"), r":1:\d+: .* the mean of the wear is -[\d.e-]+ at age = "),
    ],
)
def test_bad_input(text, message):
    with pytest.raises(smod.InputError, match=message):
        smod.loads(text).check()


def test_an_answer_that_survives_an_overflow_says_so():
    found = smod.load("brake_pad", Lp="1e308").solve()
    assert "Lp = 1e+308" in found.notes[-1]
    assert found.cost_rate == pytest.approx(smod.load("brake_pad", Lp=100).solve().cost_rate, rel=1e-5)


@pytest.mark.parametrize("mean", ["1e308", "5e-324"])
def test_extreme_wear_is_checked_quietly(mean):
    assert smod.loads(WEAR.format(mean)).check().notes == ("Continuous wear: wear.",)


@pytest.mark.parametrize(("name", "title"), [("grouping", "Components"), ("mission", "Parts on the mission")])
def test_check_names_the_parts(name, title):
    assert f"\n{title}: part[1], part[2], part[3], part[4]" in str(smod.load(name).check())


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("fan", "duration 5;", "duration 5e-324;"), ("opportunistic", "call_out = 1000", "call_out = 1e308")],
)
def test_over_time(name, old, new):
    with pytest.raises(smod.NoAnswerError, match=r":\d+:\d+: .* extreme number"):
        smod.loads(smod.load(name).source.replace(old, new)).transient([400, 800])


def test_a_formula_that_cannot_be_checked():
    with pytest.raises(smod.NoAnswerError, match=r"lam = 4\.9"):
        smod.load("k_out_of_n", lam=5e-324, repair=1e-154).formula("unavailability")


def test_no_policy_is_called_best_when_all_cost_infinitely_much():
    best = smod.loads(smod.load("crane").source.replace("replace every K * T cost 50419252", "")).optimize()
    assert "Every policy tried has an infinite objective, so none is better than another." in best.notes
    assert views.panels(best)


def test_a_cycle_of_countless_services():
    model = smod.load("crane", K=30000, alpha=0)
    best = model.optimize()
    around = [model.set(T=best.decisions["T"] * factor).solve().cost_rate for factor in (0.99, 1.01)]
    assert best.cost_rate < min(around)


def test_a_shape_that_no_formula_can_hold():
    with pytest.raises(smod.NoAnswerError, match="shape is too large"):
        smod.loads(smod.load("crane", K=1).source.replace("shape = 1.5", "shape = 1e20")).formula("cost_rate")
