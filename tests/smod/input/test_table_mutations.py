"""However a table is damaged, it gives a result or a message that names it, with no traceback or numpy warning."""

import random
from pathlib import Path

import pytest
from mutations import as_workbook, damaged_table

import smod
from smod._cli.main import run

LOG = (Path(__file__).parents[3] / "models/tables/compressor_log.csv").read_text(encoding="utf-8")
LIVES = "time,event,entry,count\n120,1,0,1\n340,0,10,3\n95,1,0,2\n410,1,100,1\n260,1,0,1\n500,0,0,4\n"
PADS = "pad,time,wear\na,10,13\na,20,23\na,30,37\nb,10,11\nb,20,19\nb,30,31\n"
USES = {
    "validate repairable": "n,lam,availability,mttf\n3,0.001,0.9994,17500\n4,0.001,99.998%,442750\n",
    "sweep repairable --rows": "asset,n,lam,mu\nnorth,3,0.001,0.1\nsouth,4,0.002,0.25\n",
    "fit --column date --process nhpp": LOG,
    "fit --event event --entry entry --count count --law weibull": LIVES,
    "fit --process gamma --unit pad --level wear": PADS,
}


@pytest.mark.parametrize("command", USES)
def test_mutations(tmp_path, capsys, command):
    path, statuses = tmp_path / "damaged", set()
    for seed in range(40):
        path.write_bytes(damaged_table(random.Random(seed), USES[command]))
        status = run([*command.split(), str(path)])
        out, err = capsys.readouterr()
        assert out or (status and path.name in err), (seed, err)
        statuses.add(status)
    assert {0, 2} <= statuses


@pytest.mark.parametrize(("text", "message"), [("n\n2.5\n", "with n = 2.5 from .*t.csv, "), ("x\n1\n", "t.csv:1:1: ")])
def test_rows_that_do_not_suit_the_model_are_named(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(smod.InputError, match=message):
        smod.load("repairable").sweep(rows=tmp_path / "t.csv")


def test_a_percentage_past_the_largest_float(tmp_path):
    (tmp_path / "t.csv").write_text("time\n10\n1e309%\n30\n")
    with pytest.raises(smod.InputError, match=r"t.csv:3:1: .* is not a finite number"):
        smod.fit(tmp_path / "t.csv")


def test_data_that_allow_no_estimate_show_their_column(tmp_path):
    (tmp_path / "t.xlsx").write_bytes(
        as_workbook(random.Random(0), [["a", "b"], *[[str(n), "yes"] for n in (5, 5, 5)]])
    )
    with pytest.raises(smod.NoAnswerError, match=r"t.xlsx:1:1: .* all at one time"):
        smod.fit(tmp_path / "t.xlsx", column="a", law="weibull")


def test_a_spreadsheet_error_matters_only_in_a_column_that_is_used(tmp_path):
    (tmp_path / "t.csv").write_text("time,cost\n10,#N/A\n20,4\n60,5\n")
    assert smod.fit(tmp_path / "t.csv", column="time", law="exponential").log_likelihood == pytest.approx(-13.203592)
    with pytest.raises(smod.InputError, match=r"t.csv:2:4: .* a spreadsheet's error"):
        smod.fit(tmp_path / "t.csv", column="cost")
