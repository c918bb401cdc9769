"""The exponential rate is the failures over the time at risk, so it shows both as they were read."""

import csv
import datetime
import json
import math
from pathlib import Path

import numpy as np
import pytest

import smod
from smod._cli.main import run

LOG = "u,date\na,2024-01-11\nb,2024-01-21\na,2024-01-31\n"
ORDERS = """u,stop,back,type
a,2024-01-11,2024-01-13,CM
a,2024-01-20,2024-01-21,PM
a,2024-01-25,2024-01-30,cm
b,2024-01-06,2024-01-09,CM
b,2024-02-08,,CM
"""
SPAN = {"start": "2024-01-01", "end": "2024-02-10"}
OF_ORDERS = {"unit": "u", "restored": "back", "event": "type", "failure": "CM"}
ITEMS = "u,new,failed\na,2024-01-01,2024-01-11\na,2024-01-21,2024-01-26\nb,2024-01-06,2024-01-31\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit_text(text, **options):
    Path("log.csv").write_text(text, encoding="utf-8")
    return smod.fit("log.csv", **{"law": "exponential"} | options)


@pytest.mark.parametrize("process", [None, "renewal", "nhpp"])
@pytest.mark.parametrize(
    ("text", "options", "failures", "time"),
    [
        (LOG, {"unit": "u"}, 1, 20),
        (LOG, {"unit": "u", "end": "2024-02-10"}, 1, 50),
        (LOG, {"unit": "u", **SPAN}, 3, 80),
        (LOG + "c,\n", {"unit": "u", **SPAN}, 3, 120),
        (LOG + "b,2024-02-10 12:00\n", {"unit": "u", **SPAN}, 4, 82),
        (ORDERS, OF_ORDERS | SPAN, 4, 32 + 35),
        (ORDERS, OF_ORDERS, 2, 11 + 30),
        (ORDERS.replace("01-30,cm", "01-30,scrapped"), OF_ORDERS | SPAN, 3, 21 + 35),
        ("u,stop,back\na,10,12\na,30,35\n", {"unit": "u", "restored": "back", "end": 50}, 2, 43),
        (ITEMS, {"unit": "u", "start": "new"}, 3, 40),
        (ORDERS + "b,2024-02-10,,end\n", OF_ORDERS | {"start": "2024-01-01"}, 4, 21 + 35),
        (ITEMS, {"start": "new"}, 3, 40),
        (ITEMS, {"unit": "u", "start": "new", "end": "2024-02-10"}, 3, 65),
        (ITEMS + "b,2024-02-05,\n", {"unit": "u", "start": "new", "end": "2024-02-10"}, 3, 45),
        ("u,d,out\na,2024-01-11,2024-01-21\nb,,2024-01-31\n", {"unit": "u", **SPAN, "end": "out"}, 1, 50),
    ],
)
def test_the_time_at_risk_in_a_log(text, options, failures, time, process):
    fit = fit_text(text, process=process, **options)
    assert fit.counts["failures"] == failures
    assert fit.parameters["rate"] == pytest.approx(failures / time)


@pytest.mark.parametrize(
    ("text", "options", "rate"),
    [
        ("d,x\n20240101,a\n20240111,a\n20240301,a\n", {"dates": "numbers"}, 2 / 60),
        ("failure date\n20240101\n20240111\n20240301\n", {}, 2 / 60),
        ("Failed on\n45292\n45302\n45352\n", {"end": "2024-03-11"}, 2 / 70),
        ("d\n2024-01-01\n45302\n2024-03-01\n", {}, 2 / 60),
        ("year\n2008\n2011\n2018\n", {"end": 2020}, 2 / 12),
        ("date\n45292\n45302\n45352\n", {"dates": "none"}, 3 / 135946),
        ("km\n45292\n45302\n45352\n", {}, 3 / 135946),
        ("t\n0:45\n27:00\n2:15\n", {}, 3 / 30),
        ("t\n0:45\n27:00\n2:15\n", {"time_unit": "days"}, 3 / 1.25),
        ("n,t\na,10\nb,\nc,30\n", {"end": 60}, 2 / 100),
        ("n,d\na,2024-01-11\nb,\nc,2024-01-31\n", SPAN, 2 / 80),
        ("t,m\n10,Seal\n20,\n30,shaft\n40,gear\n", {"event": "m", "failure": ["seal", "gear"]}, 2 / 100),
        ("t,censored\n10,0.0\n20,1\n70,0\n", {"event": "censored", "failure": 0}, 2 / 100),
        ("t,from\n110,100\n130,\n", {"entry": "from", "process": "nhpp", "end": 150}, 2 / 50),
        ("t,from\n10,100\n20,100\n", {"entry": "from", "process": "nhpp", "gaps": True}, 2 / 30),
        ("d,from\n2024-01-21,2024-01-11\n", {"entry": "from", "process": "nhpp", **SPAN}, 1 / 30),
        ("ok,bad,n\n,10,3\n10,,7\n", {"after": "ok", "count": "n"}, -math.log(0.7) / 10),
        ("ok,bad\n,2024-01-11\n2024-01-11,\n", {"after": "ok", "start": "2024-01-01"}, math.log(2) / 10),
    ],
)
def test_other_ways_to_write_times(text, options, rate):
    assert fit_text(text, **options).parameters["rate"] == pytest.approx(rate, rel=1e-6)


def test_renewal_agrees_with_lifetimes_where_planned_work_renews():
    options = OF_ORDERS | SPAN | {"law": "weibull"}
    expected = fit_text(ORDERS, **options).parameters
    assert fit_text(ORDERS, process="renewal", **options).parameters == pytest.approx(expected, rel=1e-5)


def test_another_mode_leaves_the_age_of_a_minimally_repaired_unit():
    text, options = "t,m\n10,a\n20,b\n40,a\n50,a\n", {"event": "m", "failure": "a", "process": "nhpp", "law": None}
    assert fit_text(text, **options).parameters["shape"] == pytest.approx(3 / math.log(5 * 5 / 4), rel=1e-5)
    assert "as good as new after 'PM' (1)" in fit_text(text.replace("b", "PM"), **options).reading


def test_the_reading_and_the_repair_time():
    fit = fit_text(ORDERS, **OF_ORDERS, **SPAN)
    said = ["5 rows", "2 units, 4 failures, 2 suspensions", "dates from 'stop'", "not 'PM' (1)", "days", "2024-02-10"]
    assert [part for part in said if part not in fit.reading] == []
    assert fit.reading in " ".join(str(fit).split()) and fit.to_dict()["reading"] == fit.reading
    assert fit.repair_time.parameters == pytest.approx(smod.fit([2, 5, 3]).parameters)
    assert not fit.warnings


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        ("t,category\n1,F\n2,C\n", {}, "'category' says otherwise"),
        ("t,broke,cost\n1,x,#REF!\n2,,0\n3,x,0\n", {"column": "t"}, "'broke' says otherwise"),
        ("date,at\n2024-01-01,08:30\n2024-01-05,9:00\n", {"end": "2024-02-01"}, "times of day"),
        ("t,x\n1,PM\n2,CM\n", {}, "--failure"),
        ("t,Qty\n1,5\n2,30\n", {"column": "t"}, "--count"),
        ("t,x\n1,1\n2,1\n3,40\n", {"column": "t"}, "--count"),
        ("t,x\n10,0\n20,5.5\n", {"column": "t"}, "--entry"),
        ("t,last good\n10,2\n20,5\n", {"column": "t"}, "--after"),
        (LOG, {"unit": "u"}, "no end of observation"),
        (LOG.replace("u,", "machine,"), SPAN, "--unit"),
        (ITEMS, {"unit": "u", "column": "failed", **SPAN}, "dates in the column 'new'"),
        (LOG.replace("b,", "P-101,").replace("\na,", "\nP101,"), {"unit": "u", **SPAN}, "'P101' and 'P-101'"),
        ("date,cost\n2024-01-01,50\n2024-02-01,70\n", {}, "not from 'date'"),
    ],
)
def test_what_is_left_out_gets_one_warning(text, options, warning):
    assert [warning in line for line in fit_text(text, **options).warnings] == [True]


@pytest.mark.parametrize(
    ("text", "options", "line", "cause"),
    [
        ("t\n20240101\n20240111\n20240301\n", {}, 2, "seems to hold dates"),
        ("t\n2008\n2011\n2018\n", {}, 2, "calendar years"),
        ("date\n240101\n240111\n", {}, 2, "known form"),
        ("date\n20240101\n20240111\n20240231\n20240301\n", {}, 4, "not a date"),
        (LOG + "c,\n", {"unit": "u"}, 5, "missing"),
        (LOG, {"unit": "u", "end": "2024-01-25"}, 4, "after the end"),
        (ORDERS.replace("01-13", "01-22"), OF_ORDERS, 3, "still down"),
        (ORDERS.replace("01-13", "01-10"), OF_ORDERS, 2, "before the stop"),
        (ORDERS.replace("2024-01-13", ""), OF_ORDERS, 2, "restart is missing"),
        (ORDERS, OF_ORDERS | {"failure": "BM"}, 1, "no row has 'BM'"),
        ("ok,bad\ninf,10\n", {"after": "ok"}, 2, "not a finite number"),
        ("ok,bad\n5,10\n30,20\n", {"after": "ok"}, 3, "later than"),
        ("t,from\n110,100\n130,90\n", {"entry": "from", "process": "nhpp"}, 3, "differs"),
        ("t,from\n10,100\n130,100\n", {"entry": "from", "process": "nhpp"}, 2, "not after the unit's entry"),
    ],
)
def test_a_row_that_makes_no_sense_is_named(text, options, line, cause):
    with pytest.raises(smod.InputError, match=cause) as caught:
        fit_text(text, **options)
    assert caught.value.line == line


def test_data_in_memory_take_the_same_options():
    stops, restarts = (
        np.array(days, "datetime64[D]") for days in (["2024-01-11", "2024-01-21"], ["2024-01-13", "NaT"])
    )
    fit = smod.fit(stops, restored=restarts, start=datetime.date(2024, 1, 1), end=SPAN["end"], law="exponential")
    assert fit.mtbf == pytest.approx(9)
    assert smod.fit([10, np.inf], after=[None, 10], law="exponential").mtbf == pytest.approx(10 / math.log(2))
    assert "--dates none" in smod.fit([45292, 45302, 45352], law="exponential").warnings[0]


def test_the_command_holds_a_parameter_and_writes_draws(capsys):
    Path("log.csv").write_text("t\n3\n4\n")
    assert run(["fit", "log.csv", "--fix", "shape=2", "--draws-out", "draws.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"]["scale"] == pytest.approx(math.sqrt(25 / 2))
    written = [float(row["scale"]) for row in csv.DictReader(Path("draws.csv").read_text().splitlines())]
    assert written == list(smod.fit("log.csv", fix={"shape": 2}).draws()["scale"])
    assert run(["fit", "log.csv", "--draws-out", "log.csv"]) == 2
    assert Path("log.csv").read_text() == "t\n3\n4\n"


@pytest.mark.parametrize(
    ("text", "options", "rate"),
    [
        (ITEMS, {"start": "new", "entry": "2024-01-08"}, 3 / (3 + 5 + 23)),
        (ITEMS, {"start": "new", "entry": 2}, 3 / (8 + 3 + 23)),
        (LOG, {"unit": "u", "process": "nhpp", "entry": datetime.date(2024, 1, 11), **SPAN}, 3 / 60),
        ("t\n110\n130\n", {"entry": "100", "process": "nhpp", "end": 150}, 2 / 50),
        ("t,100\n110,10\n130,30\n", {"entry": "100"}, 2 / 200),
    ],
)
def test_one_entry_serves_all_units(text, options, rate):
    assert fit_text(text, law="exponential", **options).parameters["rate"] == pytest.approx(rate, rel=1e-5)


@pytest.mark.parametrize(("entry", "warns"), [(None, True), ("2024-01-01", False)])
def test_a_log_that_begins_late_gets_a_warning(entry, warns):
    rows = [f"{unit},{2014 + unit}-01-01,2024-{month:02}-15\n" for unit in range(10) for month in range(1, 13)]
    options = {"unit": "u", "start": "new", "end": "2025-01-01", "process": "nhpp", "entry": entry}
    assert ("--entry" in str(fit_text("u,new,date\n" + "".join(rows), **options).warnings)) is warns


@pytest.mark.parametrize(
    ("text", "options", "fix"),
    [
        (ITEMS + "c,2024-01-02,2024-01-31\n", {"column": "failed"}, "'new' .* --start"),
        ("last_ok,found\n5,10\n10,\n", {"column": "found"}, "'last_ok' .* --after"),
        ("pump,t\na,5\na,9\nb,7\n", {"process": "nhpp"}, "'pump' .* --unit"),
    ],
)
def test_a_refusal_first_names_an_unused_column(text, options, fix):
    with pytest.raises(smod.InputError, match=f"if the column {fix}; otherwise"):
        fit_text(text, **options)
