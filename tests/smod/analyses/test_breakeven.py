import json
import math

import pytest

import smod
from smod._cli.main import run

# Monitoring swaps a worn unit for `swap`; left alone it fails, for 10. The cost rates are swap and 10 / 2.
MONITORED = """
param swap = 1
decide T in [0, inf] = 1
up good, worn
down broken
good -> worn rate 1
worn -> broken rate 1
inspect every T
preventive when worn { cost swap }
corrective { cost 10 }
minimize cost_rate
"""
CONTRACT = "param fee = 3\nup a\ndown b\na -> b rate 1\ncorrective { cost fee }\nminimize cost_rate\n"


@pytest.mark.parametrize("start", [1e-3, 1, 400])
@pytest.mark.parametrize("margin", [0.001, 0.2])
def test_against_no_preventive_work_from_either_side(start, margin):
    found = smod.loads(MONITORED, swap=start).breakeven("swap", margin=margin)
    assert found.value == pytest.approx(5 * (1 - margin), rel=found.error)
    assert (found.wins, found.other_objective) == ("below", pytest.approx(5))


def test_a_parameter_of_the_rival_alone():
    found = smod.loads(MONITORED, swap=2).breakeven("fee", smod.loads(CONTRACT), margin=0.5)
    assert (found.wins, found.value) == ("above", pytest.approx(4, rel=1e-4))


def test_a_whole_number_is_the_last_that_wins():
    model = smod.load("k_out_of_n", q=1)
    last = model.breakeven("n").value
    optima = [model.set(n=n).optimize() for n in (last, last + 1)]
    gains = [1 - best.unavailability / best.baseline["unavailability"] for best in optima]
    assert isinstance(last, int) and gains[0] > 0.001 > gains[1]


def test_no_crossing_is_no_answer():
    with pytest.raises(smod.NoAnswerError, match=r"beats no preventive work by 0\.1 % at every value"):
        smod.loads(MONITORED).breakeven("swap", between=(1, 2))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["k_out_of_n", "--param", "swop"], "did you mean 'swap'"),
        (["k_out_of_n", "--param", "c[9]"], "no parameter 'c[9]'"),
        (["k_out_of_n", "--param", "swap", "--margin", "2"], "margin"),
        (["k_out_of_n", "--param", "swap", "--between", "3..1"], "low to high"),
        (["k_out_of_n", "--param", "swap", "--against", "pump"], "different objectives"),
        (["repairable", "--param", "lam"], "no objective"),
    ],
)
def test_bad_requests(arguments, words, capsys):
    assert run(["breakeven", *arguments]) == 2
    assert words in capsys.readouterr().err


def test_settings_go_to_the_model_that_declares_them(tmp_path, capsys):
    (tmp_path / "own.smod").write_text(MONITORED)
    (tmp_path / "rival.smod").write_text(CONTRACT)
    own, rival = str(tmp_path / "own.smod"), str(tmp_path / "rival.smod")
    assert (
        run(["breakeven", own, "--param", "swap", "--against", rival, "--set", "fee=2", "--margin", "10%", "--json"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(1.8, rel=1e-4)


@pytest.mark.parametrize("search", ["golden", "evolution"])
def test_other_searches_find_the_same_optimum(search):
    model = smod.load("k_out_of_n", q=1)
    own, other = model.optimize(), model.optimize(search=search, seed=3)
    assert other.unavailability == pytest.approx(own.unavailability, rel=1e-8)
    assert other.decisions == model.optimize(search=search, seed=3).decisions
    assert smod.loads(MONITORED, swap=9).optimize(search=search).decisions["T"] == math.inf


def fees(own, rival="1"):
    """Two contracts whose cost rates are these expressions in x."""
    return (smod.loads(CONTRACT.replace("fee = 3", "x = 1").replace("fee", cost)) for cost in (own, rival))


def assert_holds(result, exact, most=1e-4):
    assert abs(result.value - exact) <= result.error * (abs(result.value) or 1) and result.error <= most


@pytest.mark.parametrize("between", [None, (0, 1e9)])
@pytest.mark.parametrize("start", [1, 400])
def test_a_tie_does_not_win(start, between):
    assert_holds(smod.loads(MONITORED, swap=start).breakeven("swap", margin=0, between=between), 5)


@pytest.mark.parametrize("margin", [0, 0.25])
@pytest.mark.parametrize(
    ("place", "between"),
    [(1e-9, (1e-12, 1)), (1e-9, (0, 1e6)), (1e-15, (-1, 1)), (-3e-8, (-1e9, 1e9)), (1e12, (1e-30, 1e30))],
)
def test_the_error_holds_on_a_wide_range(place, between, margin):
    own, rival = fees(f"max(x / {place}, 0.1)")
    assert_holds(own.breakeven("x", rival, margin=margin, between=between), place * (1 - margin))


@pytest.mark.parametrize(
    ("cost", "exact", "most"),
    [
        ("0.5 if x < 3 else 1", 3, 1e-4),
        ("0.5 if x < 3 else 1 if x < 5 else 2", 3, 1e-4),
        ("1 - max(3 - x, 0)^2 / 100", 3, 1e-3),
        ("1 - max(3 - x, 0)^3 / 10", 3, 0.1),
        ("1 - exp(-0.01 / max(3 - x, 1e-9))", 3, 0.01),
        ("1 + min(x, 1) / 2", 0, 1e-4),
        ("0.5 if x <= 0 else 2", 0, 1e-4),
    ],
)
def test_the_error_holds_where_a_gain_fades_or_jumps(cost, exact, most):
    own, rival = fees(cost)
    assert_holds(own.breakeven("x", rival, margin=0, between=(-1, 10)), exact, most)


@pytest.mark.parametrize("cost", ["1 - exp(-x)", "1 - 1 / (1 + x)"])
def test_a_gain_that_fades_without_end_has_no_crossing(cost):
    own, rival = fees(cost)
    with pytest.raises(smod.NoAnswerError, match="cannot be told"):
        own.breakeven("x", rival, margin=0)


def test_the_error_covers_the_tolerance_of_the_solvers():
    own, rival = fees("0.9 + x / 10")
    result = own.breakeven("x", rival, margin=0.05, tolerance=1e-4)
    assert_holds(result, 0.5, 0.01)
    assert result.error > 2e-3  # a gain that is off by 1e-4 moves the crossing that far
