"""Simulated failure logs: their rows, and the fits that read them back."""

import csv
import json
import math
import shlex
from pathlib import Path

import numpy as np
import pytest

import smod
from smod._analyses.failure_log import write_log
from smod._cli.main import run
from smod._model import problem_of
from smod.solvers.simulation import stops

STATES = "up ok\ndown failed\n"
COMPONENT = "component part {{\n life {}\n {}\n}}"
WEIBULL = "weibull(shape = 2.5, scale = 100)"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(model, units=1, until=None, seed=0, timeout=None):
    model = smod.loads(model) if "\n" in model else smod.load(model)
    return write_log(problem_of(model), "log.csv", units, until, seed, timeout)


def rows():
    return list(csv.DictReader(Path("log.csv").read_text().splitlines()))


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (STATES + "ok -> failed after 7\nfailed -> ok after 2", "7 9 failure, 16 18 failure"),
        (STATES + "ok -> failed after 9\ncorrective { duration 4 }", "9 13 failure"),
        (STATES + "ok -> failed after 10\ncorrective { cost 1 }", "10 10 failure, 20 20 failure"),
        (STATES + "ok -> failed after 7", "7 - failure"),
        (STATES + "ok -> failed after 70", ""),
        (STATES + "ok -> failed after 9\npreventive at age 8 { duration 3 }", "8 11 preventive, 19 - preventive"),
        # Planned work ends a failure that nobody has noticed.
        (STATES + "ok -> failed after 5\npreventive at age 8 { duration 3 }", "5 11 failure, 16 - failure"),
        (
            "var x in 0..1 = 0\ndown when x == 0\nx == 0 -> x = 1 after 3\nx == 1 -> x = 0 after 15",
            "0 3 down, 18 - failure",
        ),
        (COMPONENT.format(7, "repair perfect duration 4"), "7 11 failure, 18 - failure"),
        (
            COMPONENT.format(7, "repair perfect\n replace every 10 duration 2"),
            "7 7 failure, 10 12 preventive, 19 19 failure",
        ),
        (
            COMPONENT.format(9, "repair perfect\n service every 8 duration 1"),
            "8 9 service, 17 18 service",
        ),
    ],
)
def test_fixed_times_give_the_rows_worked_by_hand(model, expected):
    written(model, 2, 20)
    own = [*filter(None, expected.split(", ")), "20 - end"]
    seen = [" ".join(cell.removesuffix(".0") or "-" for cell in row.values()) for row in rows()]
    assert seen == [f"{unit} {row}" for unit in (1, 2) for row in own]


@pytest.mark.parametrize("name", ["pump", "twin", "brake_pad_age", "age_replacement"])
def test_a_long_log_shows_the_rates_that_are_solved(name):
    log, solution = written(name, 100, 20 * (mttf := smod.load(name).solve().mttf)), smod.load(name).solve()
    time, failures = 2000 * mttf, log.counts["failure"]
    assert failures == pytest.approx(solution.failure_rate * time, abs=4 * math.sqrt(failures) + 50)
    lost = sum(float(row["restored"] or log.until) - float(row["stopped"]) for row in rows())
    assert lost / time == pytest.approx(solution.unavailability, rel=0.1)


def test_a_seed_repeats_its_log():
    texts = [(written("pump", 3, seed=seed), Path("log.csv").read_text())[1] for seed in (1, 1, 2)]
    assert texts[0] == texts[1] != texts[2]


def test_a_model_without_a_long_run_has_a_log():
    log = written(COMPONENT.format(WEIBULL, "repair minimal"), 200)
    mean = 200 * (log.until / 100) ** 2.5
    assert log.until == 200 and log.counts["failure"] == pytest.approx(mean, abs=4 * math.sqrt(mean))


def test_each_component_is_a_unit():
    log = written("crane", 2)
    ends = [(row["unit"], row["component"]) for row in rows() if row["kind"] == "end"]
    assert len(set(ends)) == log.units == 2 * len({name for _, name in ends}) > 2
    assert "pools" in log.notes[0]


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("mission", {}, "a mission has no history"),
        ("pump", {"units": 0}, "number of units"),
        ("pump", {"units": 2.5}, "number of units"),
        ("pump", {"until": np.inf}, "positive, finite"),
        ("pump", {"seed": -1}, "seed"),
        ("pump", {"until": 1e12, "timeout": 1e-6}, "time limit"),
        ("age_replacement", {"units": 100, "until": 1e12}, "limit of 1,000 stops"),
        (STATES + "ok -> failed after 0\ncorrective { cost 1 }", {"until": 5}, "stands still"),
    ],
)
def test_a_refusal_leaves_the_file_alone(model, options, words, monkeypatch):
    monkeypatch.setattr(stops, "MOST_STOPS", 1000)
    Path("log.csv").write_text("kept")
    with pytest.raises(smod.SmodError, match=words):
        written(model, **options)
    assert Path("log.csv").read_text() == "kept"


LIFE = {"shape": 2.5, "scale": 100}
DOWN = "duration exponential(mean = 30)"


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (COMPONENT.format(WEIBULL, f"repair perfect {DOWN}\n replace at age 90 duration 5"), LIFE),
        (COMPONENT.format(WEIBULL, f"repair minimal {DOWN}\n service every 200 duration 5"), LIFE),
        (COMPONENT.format(WEIBULL, f"repair minimal {DOWN}\n replace at failure 3 {DOWN}"), LIFE),
        (COMPONENT.format(WEIBULL, f"repair kijima1(0.3) {DOWN}\n replace every 400 duration 9"), LIFE | {"q": 0.3}),
        (COMPONENT.format(WEIBULL, f"repair kijima2(0.6) {DOWN}"), LIFE | {"q": 0.6}),
        (COMPONENT.format("lognormal(mu = 4, sigma = 0.5)", "repair perfect"), {"mu": 4, "sigma": 0.5}),
        (STATES + f"ok -> failed after {WEIBULL}\ncorrective {{ {DOWN} }}\npreventive at age 90 {{ {DOWN} }}", LIFE),
        (STATES + f"ok -> failed after {WEIBULL}", LIFE),
    ],
)
def test_a_fit_of_the_log_recovers_the_model(model, truth):
    fit = smod.fit(**smod.loads(model).write_log("log.csv", units=100, until=1000), confidence=0.999)
    assert fit.counts["failures"] == sum(row["kind"] == "failure" for row in rows())
    for name, value in truth.items():
        low, high = fit.intervals[name]
        assert low < value < high < 2 * low


def test_the_printed_command_reads_the_log(capsys):
    assert run(["simulate", "kijima", "--log", "my log.csv", "--units", "20", "--until", "3000"]) == 0
    _, *line = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert run([*line, "--json"]) == 0
    fit = json.loads(capsys.readouterr().out)
    assert fit["process"] == "kijima1" and fit["counts"]["units"] == 20 and not fit["warnings"]


@pytest.mark.parametrize(
    ("line", "words"),
    [("--until 5", "add --log"), ("--log a.csv --tolerance 0.1", "no --tolerance"), ("--log a.xlsx", "is a CSV file")],
)
def test_options_that_do_not_go_together(line, words, capsys):
    assert run(["simulate", "pump", *line.split()]) == 2
    assert words in capsys.readouterr().err
