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
