"""The commands, run in this process."""

import csv
import json
import os
from pathlib import Path

import pytest

import smod
from smod._cli.main import run

SWEEP = "sweep repairable --set k=1 --set mu=1 --over n=1..2 --over lam=1,3 --measure availability"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        found = run(line.split())
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return call


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_version(command):
    assert command("--version").out == f"smod {smod.__version__}\n"


def test_check_warns_on_standard_error(command):
    Path("m.smod").write_text("param spare = 1; up a; down b; a -> b rate 1")
    printed = command("check m.smod --json")
    assert strict(printed.out)["states"] == 2
    assert printed.err.startswith("m.smod:1:7: warning: the parameter 'spare' is never used")


def test_solve_with_states(command):
    line = "solve repairable --set n=1 --set k=1 --set lam=1/30 --states"
    found = strict(command(f"{line} --json").out)
    assert {"measures", "states", "method", "error"} <= found.keys()
    assert [share["probability"] for share in found["stationary"]] == pytest.approx([0.75, 0.25])
    assert "failed = 1  down      0.25" in command(line).out


def test_optimize(command):
    line = "optimize k_out_of_n --set n=8 --set q=3"
    text = command(line).out
    assert all(part in text for part in ("0.992512", "(0, 0, 0.5189)", "0.988492", "monitor continuously"))
    found = strict(command(f"{line} --json").out)
    assert found["decisions"]["c"] == [0, 0, pytest.approx(0.5189, abs=5e-5), None, None, None, None]
    assert found["measures"]["inspection_rate"] == "inf"
    assert found["baseline"]["availability"] == pytest.approx(0.988492, abs=5e-7)


@pytest.mark.parametrize(
    ("format", "line"),
    [
        ("text", "1  0.5      0.25"),
        ("markdown", "| 1   | 0.5     | 0.25    |"),
        ("latex", r"1 & 0.5     & 0.25    \\"),
    ],
)
def test_pivot(command, format, line):
    assert line in command(f"{SWEEP} --pivot lam --format {format}").out.splitlines()


def test_the_ending_of_the_output_chooses_the_format(command):
    assert command(f"{SWEEP} -o table.csv").out == command(f"{SWEEP} -o table.json").out == ""
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    values = [row["measures"]["availability"] for row in strict(Path("table.json").read_text())["rows"]]
    assert [float(row["availability"]) for row in rows] == values == pytest.approx([0.5, 0.25, 0.6, 0.28])


def test_a_failed_write_keeps_the_old_file(command, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    Path("table.csv").write_text("old")
    with monkeypatch.context() as disk:
        disk.setattr(os, "fsync", full)
        assert "no space left" in command(f"{SWEEP} -o table.csv", 2).err
    assert Path("table.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["table.csv", "table.csv.journal"]  # the rows are not lost
    command(f"{SWEEP} -o table.csv")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        "table.csv": command(f"{SWEEP} --format csv").out
    }


def test_a_sweep_goes_on_past_a_point_without_answer(command):
    printed = command("sweep repairable --over lam=-1,0.1 --json", 1)
    assert [bool(row["failure"]) for row in strict(printed.out)["rows"]] == [True, False]
    assert "1 of 2 points" in printed.err


def test_examples(command):
    assert list(strict(command("examples --json").out)["examples"]) == list(smod.examples())
    assert command("examples").out == command("examples list").out
    command("examples copy pump")
    assert Path("pump.smod").read_text() == command("examples show pump").out
    assert "--force" in command("examples copy pump", 2).err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("solve nowhere.smod", 2, "no file or bundled model"),
        ("solve .", 2, "cannot read"),
        ("solve pump --set slow", 2, "NAME=VALUE"),
        ("solve pump --measure availabilty", 2, "did you mean 'availability'"),
        ("solve pump --tolerance nan", 2, "between 0 and 1"),
        ("solve crew --max-states 1e2", 2, "limit of 100 states"),
        ("solve crew --max-states 1,5", 2, "not a whole number"),
        ("solve crew --max-states 0", 2, "limit on states"),
        ("optimize repairable", 2, "no objective"),
        ("optimize proof_test --set lam=0.1", 1, "error"),
        (f"{SWEEP} --pivot mu", 2, "cannot pivot"),
        (f"{SWEEP} --pivot n -o table.json", 2, "no format or pivot"),
        (f"{SWEEP} -o nowhere/table.csv", 2, "does not exist"),
    ],
)
def test_refusal(command, line, status, message):
    printed = command(line, status)
    assert message in printed.err
    assert printed.out == ""
