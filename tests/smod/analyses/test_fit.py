import datetime
import json
import pickle
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.integrate import quad
from scipy.special import gammainc

import smod
from smod._cli.main import run
from smod._output import views
from smod.statelang.vocabulary import FITTED_LAWS

TIMES = [120.0, 340.0, 410.0, 560.0, 700.0]
WEAR = "unit,time,wear\na,10,1.1\na,25,2.9\na,40,5.6\nb,8,0.5\nb,30,3.8\nb,45,5.1\nc,20,1.4\nc,50,7.2\n"
SEEN = ["ggwwb", "gggww", "gwwwb", "gggggw", "ggwb", "gwbgg"]
STATES = {"g": "up", "w": "2 } usé #", "b": "T"}
INSPECTED = "unit,time,state\n" + "".join(
    f"{unit},{10 * step + unit * (step % 2)},{STATES[state]}\n"
    for unit, path in enumerate(SEEN)
    for step, state in enumerate(path)
)
OF_WEAR = {"process": "gamma", "unit": "unit", "level": "wear"}
OF_STATES = {"process": "markov", "unit": "unit", "state": "state", "down": "T"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit_text(text, **options):
    Path("log.csv").write_text(text, encoding="utf-8")
    return smod.fit("log.csv", **options)


def rate(text, **options):
    return fit_text(text, law="exponential", **options).parameters["rate"]


def test_arrays_columns_frames_and_files_agree():
    class Frame:
        columns = ("hours", "failed")

        def __getitem__(self, name):
            return {"hours": TIMES, "failed": ["F", "Failed", "Running", "F", "S"]}[name]

    failed = [1, 1, 0, 1, 0]
    book = openpyxl.Workbook()
    for row in [("hours", "failed"), *zip(TIMES, map(bool, failed), strict=True)]:
        book.active.append(row)
    book.save("log.xlsx")
    expected = smod.fit(np.array(TIMES), event=failed, law="weibull").parameters
    for data in ({"hours": TIMES, "failed": failed}, Frame(), "log.xlsx"):
        assert smod.fit(data, event="failed", law="weibull").parameters == expected


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("TRUE", "false"), ("Yes", "no"), ("F", "S"), ("T", "F")])
def test_event_words(yes, no):
    assert rate(f"time,e\n10,{yes}\n30,{no}\n60,{yes}\n", event="e") == pytest.approx(2 / 100)


def test_a_french_spreadsheet():
    Path("log.csv").write_bytes("Arrêts;\r\n;\r\nPièce;TBF (h)\r\na;1\xa0740,5\r\nb;259,5\r\n".encode("cp1252"))
    assert smod.fit("log.csv", law="exponential").mtbf == pytest.approx(1000)


@pytest.mark.parametrize(
    "dates",
    [
        "2024-01-02|2024-01-13|2024-02-01",
        "02/01/2024|13/01/2024|01/02/2024",
        "1/2/24|1/13/24|2/1/24",
        "1 févr. 2024|13-Jan-24|Jan 2 2024 12:00 AM",
    ],
)
def test_dates_give_the_times_between_them(dates):
    assert rate("date\n" + dates.replace("|", "\n")) == pytest.approx(2 / 30)


def test_dates_take_an_order_a_start_and_a_unit():
    text = "date\n01/02/2024\n01/03/2024\n"
    assert rate(text, dates="day-first") == pytest.approx(1 / 29)
    assert rate(text, dates="month-first", start="2024-01-01", time_unit="hours") == pytest.approx(2 / 48)
    assert rate("new,end\n2024-01-01,2024-01-11\n2024-01-05,2024-02-04\n", start="new") == pytest.approx(2 / 40)
    days = [datetime.date(2024, 1, day) for day in (1, 4, 11)]
    assert smod.fit(days, law="exponential").mtbf == pytest.approx(5)


def test_gaps_units_and_ends_of_observation():
    cumulative = fit_text("u,t,e\na,5,1\nb,7,1\na,9,1\nb,20,0\na,15,0\n", unit="u", event="e", process="nhpp")
    gaps = fit_text("u,t,e\na,5,1\na,4,1\na,6,0\nb,7,1\nb,13,0\n", unit="u", event="e", process="nhpp", gaps=True)
    assert gaps.parameters == pytest.approx(cumulative.parameters)
    assert gaps.counts == {"failures": 3, "units": 2}


@pytest.mark.parametrize(
    ("text", "options", "line", "cause"),
    [
        ("t\n1\n-2\n3\n", {}, 3, "negative"),
        ("t\n1\n2 h\n3\n", {}, 3, "not a finite number"),
        ("n,t\na,1\nb,\nc,3\n", {}, 3, "missing"),
        ("t\n1\n0\n3\n", {}, 3, "length 0"),
        ("a,b\n1,2\n3,4\n", {}, 1, "several columns"),
        ("t,e\n1,1\n2,2\n", {"event": "e"}, 3, "not an event"),
        ("t,n\n1,1\n2,1.5\n", {"count": "n"}, 3, "whole number"),
        ("t,from\n1,0\n2,3\n", {"entry": "from"}, 3, "entry"),
        ("t\n5\n9\n4\n8\n", {"process": "nhpp"}, 4, "cumulative"),
        ("t,e\n5,1\n6,0\n7,1\n", {"process": "nhpp", "event": "e"}, 4, "ends the observation"),
        ("d\n01/02/2024\n01/03/2024\n", {}, 2, "day or its month"),
        ("d\n2024-01-02\n2024-02-30\n2024-03-01\n", {}, 3, "not a date"),
        ("t\n45306\n45342\n45400\n", {}, 2, "day numbers"),
        (WEAR + "a,60,5.5\n", OF_WEAR, 10, "lower than"),
        (INSPECTED + "1,99,up.\n", OF_STATES | {"moves": ["up->2 } usé #", "2 } usé #->T"]}, 32, "no --move has"),
        (INSPECTED + "0,0,T\n", OF_STATES, 32, "same time"),
    ],
)
def test_a_bad_cell_is_named_by_its_row(text, options, line, cause):
    with pytest.raises(smod.InputError, match=cause) as caught:
        fit_text(text, **options)
    assert caught.value.line == line


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ([1, None, 3], {}, "row 1, counting from 0: a value is missing"),
        ([1, np.nan, 3], {}, "row 1, counting from 0: a value is missing"),
        ([], {}, "empty"),
        ([[1, 2], [3, 4]], {}, "not one column"),
        (TIMES, {"event": [1, 0]}, "2 values"),
        (TIMES, {"law": "weibul"}, "did you mean"),
        (TIMES, {"gaps": True}, "does not apply"),
        (TIMES, {"process": "gamma"}, "--level"),
        (TIMES, {"given": {"shape": 2}}, "shape and scale"),
        (TIMES, {"confidence": 95}, "between 0 and 1"),
        (TIMES, {"process": "kijima1", "q_range": (1, 0)}, "range"),
    ],
)
def test_a_bad_call_is_explained(data, options, cause):
    with pytest.raises(smod.InputError, match=cause):
        smod.fit(data, **options)


def test_events_that_are_unused_or_may_be_reversed_get_a_warning():
    assert "--event" in fit_text("t,status\n1,F\n2,S\n4,F\n", law="weibull").warnings[0]
    assert "swap" in fit_text("t,censored\n1,1\n2,0\n4,1\n", law="weibull", event="censored").warnings[0]


@pytest.mark.parametrize(
    "options",
    [
        *({"law": law} for law in ("exponential", "weibull", "gamma", "lognormal")),
        {"location": True},
        *({"process": process, "gaps": True} for process in ("renewal", "nhpp", "kijima1", "kijima2")),
    ],
    ids=str,
)
def test_the_line_and_the_model_of_a_life_run(options):
    found = smod.fit("compressor_log", column="tbf", **options)
    assert found.model().solve().cost_rate > 0
    line = found.line if found.process else f"life {found.line}"
    pasted = smod.loads(f"component part {{ {line}; replace every 500 cost 1 }}")
    assert not pasted.check().warnings


@pytest.mark.parametrize("power_law", [False, True])
def test_the_model_of_wear_has_the_fitted_mean(power_law):
    found = fit_text(WEAR, power_law=power_law, **OF_WEAR)
    shape, scale, power = (found.parameters.get(name, 1) for name in ("shape", "scale", "power"))
    cycle = quad(lambda age: gammainc(shape * age**power, 5 / scale), 0, 45)[0]
    assert found.model(limit=5, T=45, Cc=1).solve().cost_rate == pytest.approx(1 / cycle, rel=1e-4)


def test_the_names_of_states_stay_names():
    found = fit_text(INSPECTED, **OF_STATES)
    assert (found.up, found.down) == (("up", "2 } usé #"), ("T",))
    assert "up up_, state_2_use\ndown T_\n" in found.source
    mttf = sum(1 / value for value in found.parameters.values())
    assert found.model(T=np.inf).solve().mttf == pytest.approx(mttf, rel=1e-6)
    assert smod.from_blocks(**found.blocks).solve().mttf == pytest.approx(mttf)
    pasted = smod.loads(f"up a, b\ndown c\n{found.line}\ncorrective {{ cost 1 }}")
    assert pasted.solve().mttf == pytest.approx(mttf, rel=1e-3)


def test_a_heading_cannot_leave_its_comment():
    assert "\nparam injected" not in smod.fit({"t\nparam injected = 1": TIMES}, law="weibull").source


def test_the_command_gives_json_and_keeps_files(capsys):
    command = ["fit", "repairs_log", "--process", "kijima2", "--emit", "unit.smod", "--json"]
    assert run(command) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["parameters"]["q"], "bound" in printed["notes"][0]) == (1, True)
    assert (run(command), run([*command, "--force"])) == (2, 0)
    Path("equal.csv").write_text("t\n5\n5\n")
    assert run(["fit", "equal.csv"]) == 1
    assert run(["fit", "equal.csv", "--law", "exponential", "--emit", "equal.csv", "--force"]) == 2
    assert Path("equal.csv").read_text() == "t\n5\n5\n"


@pytest.mark.parametrize("law", FITTED_LAWS)
@pytest.mark.parametrize("process", [None, "renewal"])
def test_the_model_of_any_law_has_the_fitted_mean(law, process):
    times = 100 * np.random.default_rng(1).weibull(3, 30)
    fit = smod.fit(times, event=np.arange(30) < 29, law=law, process=process, gaps=bool(process))
    mean = smod.fit(times, event=np.arange(30) < 29, law=law).mtbf
    assert pickle.loads(pickle.dumps(fit)).model(Cc=1, T="inf").solve().cost_rate == pytest.approx(1 / mean, rel=1e-5)
    assert views.panels(fit)


def test_only_all_ranks_every_law():
    data = {"data": 100 * np.random.default_rng(1).weibull(3, 30), "event": np.arange(30) < 29}
    assert {other.law for other in smod.fit(**data).ranking} == {"exponential", "weibull", "gamma", "lognormal"}
    assert {other.law for other in smod.fit(**data, law="all").ranking} == set(FITTED_LAWS)
    with pytest.raises(smod.InputError, match="--law all does not go with --process"):
        smod.fit(**data, law="all", process="nhpp")


def test_a_fit_without_a_mean_writes_no_model():
    times = np.exp(2 * np.random.default_rng(1).logistic(size=60))
    fit = smod.fit(times, event=np.arange(60) < 59, law="loglogistic")
    assert fit.to_dict()["mtbf"] == "inf" and "no finite mean" in fit.notes[0]
    with pytest.raises(smod.InputError, match="no finite mean"):
        fit.model()
