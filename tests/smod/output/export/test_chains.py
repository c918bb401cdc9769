"""Exports as Markov chains, solved again by Storm, by scipy and by smod's own PRISM reader."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smod
from tests.smod.output.export.exported import assert_same, by_reader, by_scipy, by_smod, by_storm, random_model, seeded

LISTED = "listed one by one"
UNIT = "up a\ndown b\na -> b rate 1\n"
MENDED = UNIT + "b -> a rate 3\n"
WORN = "up new, worn\ndown broken\nnew -> worn rate 1\nworn -> broken rate 2\n"
WORK = "{ duration exponential(mean = 0.5); cost 3 }\n"
COMPACT = {
    "no down state": "var x in 0..1 = 0\ntrue -> x = 1 - x rate 1 + x\nmeasure level = x",
    "down by a parameter": "param off = true\nvar x = true\ntrue -> x = not x rate 1\ndown when off",
    "one value": "var x in 2..2 = 2\ncost 3 per time\nmeasure level = x",
    "deadlocks": "up a\ndown b, c\na -> b rate 1\na -> c rate 3\ncost 7 per time when b\nmeasure lost = c",
    "deadlock by a rate": "var x in 0..2 = 2\ntrue -> x -= 1 rate x\ndown when x == 0\ncost 2 per time",
    "negative values": "var x in -3..2 = -1\nx < 2 -> x += 1 rate 1\nx > -3 -> x -= 1 rate 2 + x % 3\ndown when x < -1",
    "rounded parameters": "param p = 0.7\n"
    + UNIT
    + "b -> a rate floor(p * 10) + ceil(p) + p % 0.3 + (2 if p > 0.5 else 1)",
    "generator": "up a, b\ndown c\ngenerator { A1 = [[-3, 2], [1, -5]]; A2 = [[1], [4]] }\ncorrective " + WORK,
    "starts down": "down b\nup a\na -> b rate 1\ncorrective { duration exponential(rate = 2); restart a }",
    "never inspected": WORN + "inspect every inf cost 1\npreventive when worn " + WORK + "corrective " + WORK,
    "hidden failure": WORN + "inspect every exponential(mean = 2) cost 1\npreventive when broken " + WORK,
    "age limit": WORN + "preventive at age exponential(mean = 2) " + WORK + "corrective " + WORK,
    "keywords": "var module in 0..1 = 0\nparam init = 2\nparam init_ = 3\nlet formula = module + init\n"
    "rewards: true -> module = 1 - module rate formula * init_\ndown when module == 1\nmeasure label = formula",
    "its own names": "var work in 0..1 = 0\nvar stopped = true\nparam is_down = 2\nparam model = 3\n"
    "up state\ndown stage\nstate -> stage, work = 1 rate is_down * model\n"
    "measure maintenance = stopped\nmeasure row = work\npreventive at age exponential(mean = 2) " + WORK,
    "never earned": MENDED + "measure nothing = 0\nnever: false -> a rate 1",
    "letters": "param λ = 1\nparam lambda = 2\nparam Λ = 3\nup usé, use\ndown 故障\nusé -> use rate λ\n"
    "mu: use -> 故障 rate lambda\n故障 -> usé rate Λ\nmeasure e = use\nmeasure rate_mu = 故障",
    "elements": "param r[i in -1..1] = i + 2\nparam r_1 = 5\nvar x[-1..1] = true\n"
    "for i in -1..1 { true -> x[i] = not x[i] rate r[i] if x[i] else r_1 }\ndown when not x[-1] and not x[1]",
}
EXPLICIT = {
    "instant work": WORN + "corrective { cost 5 }",
    "monitored": WORN + "inspect every 0 cost 1\npreventive when worn " + WORK,
    "random start": "up s, a\ndown b\ns -> 0.25: a | else: b immediately\ncost 4 per time when a",
    "delay in stages": UNIT + "b -> a after erlang(stages = 3, rate = 2) cost 1",
    "age in stages": WORN + "preventive at age erlang(stages = 2, rate = 1) " + WORK + "corrective " + WORK,
    "infinity": "param top = inf\n" + UNIT + "b -> a rate min(top, 3)",
    "wide range": "var x in 0..10000000000 = 0\ntrue -> x = 10000000000 - x rate 1\ndown when x > 0",
}
READERS = pytest.mark.parametrize(
    ("read", "name"),
    [(by_storm, "m.sm"), (by_reader, "m.prism"), (by_scipy, "m.mtx")],
    ids=["storm", "reader", "scipy"],
)


def assert_exports(model, read, path):
    model.export(path)
    assert_same(read(path), by_smod(model))


@READERS
@pytest.mark.parametrize("compact", [True, False], ids=["compact", "explicit"])
@settings(seeded, max_examples=10)
@given(st.randoms(use_true_random=True))
def test_random_models(tmp_path_factory, read, name, compact, random):
    path = tmp_path_factory.getbasetemp() / name
    assert_exports(smod.loads(random_model(random, compact=compact)), read, path)
    assert read is by_scipy or (LISTED in path.read_text()) != compact


@READERS
@pytest.mark.parametrize("case", [*COMPACT, *EXPLICIT])
def test_cases(tmp_path, read, name, case):
    assert_exports(smod.loads((COMPACT | EXPLICIT)[case]), read, tmp_path / name)
    assert read is by_scipy or (LISTED in (tmp_path / name).read_text(encoding="ascii")) == (case in EXPLICIT)


@READERS
@pytest.mark.parametrize(
    ("bundled", "given"),
    [
        ("repairable", {"n": 5}),
        ("warm_standby", {}),
        ("cluster", {"N": 2}),
        ("crew", {"n": 4}),
        ("proof_test", {"T": "exponential(mean = 8760)"}),
    ],
)
def test_bundled_models(tmp_path, read, name, bundled, given):
    assert_exports(smod.load(bundled, **given), read, tmp_path / name)


@READERS
@pytest.mark.parametrize("path", sorted(Path(__file__).parents[3].glob("statelang/prism/*.sm")), ids=lambda p: p.stem)
def test_prism_files(tmp_path, read, name, path):
    model = smod.load(path)
    model.export(tmp_path / name)
    assert_same(read(tmp_path / name), by_smod(model))


def test_a_constant_of_the_export_can_be_set(tmp_path):
    smod.loads("param wear = 1\nparam mend = 2 * wear + 1\nup a\ndown b\na -> b rate wear\nb -> a rate mend").export(
        tmp_path / "m.sm"
    )
    assert smod.load(tmp_path / "m.sm", wear=4).solve().availability == pytest.approx(9 / 13)


def test_measures_that_prism_would_spell_alike_stay_apart(tmp_path):
    smod.loads(MENDED + "measure é = a\nmeasure e = b").export(tmp_path / "m.sm")
    found = smod.load(tmp_path / "m.sm").solve()
    assert (found.e_, found.e) == pytest.approx((3 / 4, 1 / 4))


def test_a_parameter_that_shapes_the_model_is_no_constant():
    text = smod.load("repairable", n=5).export(format="prism")
    assert "// It is written for n = 5, k = 2." in text
    assert [line.split()[2] for line in text.splitlines() if line.startswith("const")] == ["lam", "mu"]


def test_rewards_that_are_never_earned_are_left_out():
    text = smod.load("repairable").export(format="prism")
    assert "cost_rate" not in text
    assert "mu" not in text.partition('rewards "failure_rate"')[2].partition("endrewards")[0]


UNITS = """param n = 40
var ok[1..n] = true
for i in 1..n { ok[i] -> ok[i] = false rate 1; not ok[i] -> ok[i] = true rate 3 }
down when count(ok[i] for i in 1..n) < n - 1
"""


@pytest.mark.parametrize("read", [by_storm, by_reader])
def test_interchangeable_units_are_written_one_by_one(tmp_path, read):
    n = 40 if read is by_reader else 6
    smod.loads(UNITS, n=n).export(tmp_path / "m.sm")
    assert (tmp_path / "m.sm").read_text().count(": bool init true") == n
    assert read(tmp_path / "m.sm")["availability"] == pytest.approx(0.75**n * (1 + n / 3), rel=1e-8)


def test_a_matrix_has_every_state_though_the_solver_lumped_them(tmp_path):
    model = smod.loads(UNITS, n=11)
    assert "Interchangeable" in " ".join(model.solve().notes)
    model.export(tmp_path / "m.mtx")
    assert len((tmp_path / "m.states.csv").read_text().splitlines()) == 1 + 2**11


@pytest.mark.parametrize("name", ["m.mtx", "m.dot", "m.graphml"])
def test_too_many_interchangeable_units_to_list(tmp_path, name):
    with pytest.raises(smod.InputError, match="needs them one by one"):
        smod.loads(UNITS).export(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["m.sm", "m.mtx"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UNIT + "b -> a after 2", ":4:14: .*this delay is the fixed time 2"),
        (UNIT + "b -> a after weibull(shape = 2, scale = 1)", ":4:14: .*this delay is weibull"),
        (UNIT + "corrective { duration 2 }", "(?s):4:23: .*this duration is the fixed time 2.*only through its mean"),
        (UNIT + "inspect every 2\npreventive when b " + WORK, ":4:15: .*this interval is the fixed time 2"),
        (UNIT + "preventive at age uniform(low = 1, high = 2) " + WORK, ":4:19: .*this age limit is uniform"),
        (MENDED + "true -> a after erlang(stages = 2, rate = 1)\nb -> a after erlang(stages = 3, rate = 1)", "beside"),
        ("component c { life exponential(mean = 1); repair perfect cost 1 }", ":1:11: .*with components"),
    ],
)
def test_other_laws_are_refused(tmp_path, name, text, message):
    with pytest.raises(smod.NoAnswerError, match=message):
        smod.loads(text).export(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text", ["var x in 0..1 = 0\ntrue -> x += 1 rate 1", UNITS + "var x in 0..1 = 0\ntrue -> x += 1 rate 1"]
)
def test_a_faulty_model_is_not_exported(text):
    with pytest.raises(smod.InputError, match=r"0\.\.1"):
        smod.loads(text).export(format="prism")


@pytest.mark.parametrize("name", [f"{p}{a}{b}" for p in ("", "P", "R") for a in ("min", "max") for b in ("min", "max")])
def test_keywords_that_storm_lacks_are_renamed_too(name, tmp_path):
    smod.loads(f"param {name} = 2\nup a\ndown b\na -> b rate {name}\nb -> a rate 1").export(tmp_path / "m.sm")
    assert f"const double {name}_ = 2;" in (tmp_path / "m.sm").read_text()
