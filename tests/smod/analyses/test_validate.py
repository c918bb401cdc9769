"""Printed tables against models whose answers are known."""

import csv
import json
from pathlib import Path

import pytest

import smod
from smod._analyses.validation.published import rerun
from smod._cli.main import run
from smod.models.published import Known, published

# The availability is mu / (lam + mu).
UNIT = smod.loads("param lam = 1; param mu = 9; up good; down bad\ngood -> bad rate lam\nbad -> good rate mu")
# The cost rate is x + a / x + |k - 2|, least at x = sqrt(a) and k = 2.
PRICED = """param a = 2; decide x in [0.1, 100] = 5; decide k in 1..3 = 1
up good; down bad; good -> bad rate 1; bad -> good rate x
cost x + a / x + abs(k - 2) per time
minimize cost_rate
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(model, text):
    Path("table.csv").write_text(text, encoding="utf-8")
    return model.validate("table.csv")


def verdicts(result):
    return [cell.verdict for row in result.rows for cell in row.cells]


@pytest.mark.parametrize(
    ("printed", "verdict"),
    [
        *((text, "agrees") for text in ("0.6667", "0.67", "66.7%", "6.7e-1", "0.66666666666666663")),
        *((text, "differs") for text in ("0.6666", "0.670", "66.70%", "6.6e-1", "inf")),
    ],
)
def test_a_measure_agrees_to_half_a_unit_of_its_last_digit(printed, verdict):
    assert verdicts(check(UNIT, f"MU,Availability\n2,{printed}\n")) == [verdict]


def test_cells_may_be_fractions_or_empty():
    assert verdicts(check(UNIT, "lam,mu,mttf,availability (%)\n1/50,,50.0,\n,3,,75.0\n")) == ["agrees"] * 2


def test_empty_decisions_are_optimised():
    (row,) = check(smod.loads(PRICED), "a,x,cost_rate\n9,,6.0000\n").rows
    assert (row.optimized, row.cells[0].verdict, row.note) == (
        pytest.approx({"x": 3, "k": 2}, rel=1e-4),
        "agrees",
        None,
    )


def test_the_rounding_of_a_decision_is_allowed_for_and_no_more():
    # From x = 1.35 to 1.45 the availability runs from 0.5745 to 0.5918, and the cost dips to 2.828427 on the way.
    result = check(smod.loads(PRICED), "x,availability,cost_rate\n1.4,0.5858,2.8284\n1.4,0.5930,2.8280\n")
    assert verdicts(result) == ["agrees within rounding"] * 2 + ["differs"] * 2
    assert [row.note for row in result.rows] == [None, None]


def test_a_better_policy_is_noted_and_does_not_fail_the_table():
    result = check(smod.loads(PRICED), "x,cost_rate\n1.6,2.85\n")
    assert result.passed
    assert "cost_rate 2.82843 against 2.85, with" in result.rows[0].note


def test_an_integer_decision_is_held_only_where_the_table_compares_its_values():
    model = smod.loads(PRICED)
    assert "k = 2" in check(model, "a,k,cost_rate\n4,1,5.00\n9,2,6.00\n").rows[0].note
    assert check(model, "a,k,cost_rate\n4,1,5.00\n4,2,4.00\n").rows[0].note is None


def test_a_constraint_broken_by_more_than_rounding_is_noted():
    model = smod.loads(PRICED + "require availability >= 0.7")  # x >= 7/3
    notes = [row.note for row in check(model, "x,k,cost_rate\n2.33,2,3.19\n2.0,2,3.00\n").rows]
    assert verdicts(check(model, "x,cost_rate\n2.33,3.19\n")) == ["agrees"]
    assert notes == [None, "The printed policy breaks 'require availability >= 0.7'."]


def test_a_row_without_an_answer_fails_alone():
    result = check(smod.load("proof_test"), "lam,T,unavailability\n0.01,,0.001\n2e-6,8760,5e-4\n")
    assert (verdicts(result), result.passed) == (["no answer", "agrees"], False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n,availabilty\n3,0.9\n", "did you mean 'availability'"),
        ("n,q\n3,1\n", "nothing to compare"),
        ("n,availability\n3,\n", "nothing to compare"),
        ("c[0],C_0,availability\n1,1,0.9\n", "two columns give"),
        ("n,c[4],availability\n3,0.1,0.9\n", r"csv:2:1: .*no parameter 'c\[4\]'"),
        ("n,availability\nthree,0.9\n", "csv:2:1: .*no value for 'n'"),
        ("lam,availability\n-1,0.9\n", "with this row"),
    ],
)
def test_a_bad_table(text, message):
    with pytest.raises(smod.InputError, match=message):
        check(smod.load("k_out_of_n"), text)


def test_an_unknown_column_is_told():
    assert "'remark' is ignored" in check(UNIT, "remark,availability\nfine,0.9\n").warnings[0]


@pytest.mark.parametrize("name", published())
def test_a_bundled_table_passes_and_is_documented(name):
    result = rerun(published()[name])
    assert (result.passed, result.warnings) == (True, ())
    assert f"`{name}`" in (Path(__file__).parents[3] / "docs" / "validated.md").read_text(encoding="utf-8")
    if name == "k_out_of_n":
        assert verdicts(result) == ["agrees"] * 28
        assert [bool(row.note) for row in result.rows] == ["c[1]" in row.given for row in result.rows]


@pytest.mark.parametrize(("computed", "verdict"), [("0.9766", "known difference"), ("0.9770", "differs")])
def test_a_known_difference_is_shown_and_holds_for_its_value_only(computed, verdict):
    Path("table.csv").write_text("n,availability\n3,0.9676\n")
    known = Known(2, "availability", computed, "Two digits are swapped: 5% of $x_1.")
    result = rerun(published()["k_out_of_n_unmaintained"]._replace(table=Path("table.csv"), known=(known,)))
    assert (verdicts(result), result.passed) == ([verdict], verdict != "differs")
    assert (r"5\% of \$x\_1" in result.table("latex")) == result.passed


def test_the_command(capsys):
    Path("table.csv").write_text("lam,availability\n0.1,0.5000\n0.3,0.2600\n")
    line = ["validate", "repairable", "table.csv", "--set", "n=1", "--set", "k=1"]
    assert run([*line, "--json"]) == 1
    found = json.loads(capsys.readouterr().out)
    assert [row["cells"][0]["computed"] for row in found["rows"]] == pytest.approx([0.5, 0.25])
    assert run([*line, "-o", "report.csv"]) == 1
    assert [row["verdict"] for row in csv.DictReader(Path("report.csv").read_text().splitlines())] == [
        "agrees",
        "differs",
    ]
    for wrong in ([*line, "-o", "table.csv"], line[:2], ["validate", "--set", "n=1"], [*line[:2], "missing.csv"]):
        assert run(wrong) == 2


def test_a_sweep_validates_against_its_own_model():
    model = smod.load("k_out_of_n")
    assert check(model, model.sweep({"n": [4, 5], "q": [1]}, optimize=True).table("csv")).counts["agrees"] == 4
