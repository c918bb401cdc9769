"""What a PRISM file means to smod, and how it reaches the API and the commands."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import smod
from smod._cli.main import run

FILES = Path(__file__).with_name("prism")

# Down for a quarter of the time, and mended 3/4 times in a unit of time.
UNIT = "ctmc module unit x : [0..1] init 1; [] x=1 -> 1 : (x'=0); [mend] x=0 -> 3 : (x'=1); endmodule\n"
OPEN = UNIT.replace("-> 3", "-> n * mu") + 'const int n; const double mu = 1; const double T; label "ok" = x=1;'


def measures(text, down=None, **settings):
    return dict(smod.loads(text, **settings).with_options(down=down).solve().measures)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", 4),
        ("(2^3)^2", 64),
        ("min(3) + max(4)", 7),
        ("(true = !false & false) ? 1 : 2", 2),
        ("(false != !1 = 2) ? 1 : 2", 1),
        ("2*3^-1", 2 / 3),
        ("22/7", 22 / 7),
        ("round(-1.5) + round(.5)*10", 9),
        ("mod(-1, 3)", 2),
        ("log(8, 4)", 1.5),
        ("pow(9, 0.5)", 3),
        ("func(max, 1, func(floor, 2.5))", 2),
        ("!1=2 ? 1 : 2", 1),
        ("(false => false => false) ? 1 : 2", 1),
        ("((false => false) => false) ? 1 : 2", 2),
        ("(false => true <=> false) ? 1 : 2", 1),
        ("(false <=> false | true) ? 1 : 2", 2),
        ("1<2 = 3<4 = true ? 1 : 2", 1),
        ("0.1 + 0.2 = 0.3 ? 1 : 2", 1),
    ],
)
def test_operators(expression, value):
    assert measures(f'{UNIT} rewards "r" true : {expression}; endrewards')["r"] == pytest.approx(value, rel=1e-12)


def test_a_chain_of_powers_groups_to_the_right_with_a_warning():
    solution = smod.loads(f'{UNIT} label "down" = x=0; rewards "r" true : 2^3^2; endrewards').solve()
    (warning,) = solution.warnings
    assert solution.measures["r"] == pytest.approx(512) and "a^(b^c)" in warning


def test_old_constants_and_words_of_smod():
    text = """rate cost = 1; prob inf = 0.5; const rate when = 6; formula up = age=1; formula not = !up;
    module down age : [0..1] init 1; [for] up -> cost : (age'=0); [] not -> when*inf : (age'=1); endmodule
    label "up" = up; label "age" = not; rewards "cost" [for] true : cost; endrewards stochastic"""
    assert measures(f"// old style\n{text}") == pytest.approx({"up": 0.75, "age": 0.25, "cost": 0.75})
    assert measures(f"// old style\n{text}", when=2)["up"] == pytest.approx(0.5)


def test_constants_read_before_they_are_declared():
    module = "module m x : [0..top]; [] x<top -> fast : (x'=x+1); [] x=top -> slow : (x'=0); endmodule"
    constants = "const int top = 2 * half; const half = 1; const double fast = 4 * slow;"
    model = smod.loads(f'ctmc {constants} {module} const double slow = 0.5; label "full" = x=top;')
    assert model.solve().measures["full"] == pytest.approx(2 / 3)
    assert model.set(half=2).solve().measures["full"] == pytest.approx(1 / 2)


def test_measures_that_share_a_name():
    text = f"""{UNIT} label "x" = x=0; label "x_reward" = true; label "mttf" = x=1;
    rewards "x" true : 2; endrewards rewards [mend] true : 4; endrewards rewards "cost_rate" x=0 : 8; endrewards"""
    expected = {"x": 0.25, "x_reward": 1, "mttf_label": 0.75, "x_reward_reward": 2, "reward_2": 3, "cost_rate": 2}
    assert measures(text) == pytest.approx(expected)
    assert "reported as 'mttf_label'" in smod.loads(text).check().warnings[0]


@pytest.mark.parametrize(
    "line",
    [
        'label "down" = x=0;',
        'label "availability" = x=1;',
        'label "unavailability" = x=0;',
        'rewards "availability" x=1 : 1; endrewards',
    ],
)
def test_names_that_give_the_down_states(line):
    solution = smod.loads(UNIT + line).solve()
    assert (solution.availability, solution.mttf, solution.warnings) == (pytest.approx(0.75), pytest.approx(1), ())


@pytest.mark.parametrize("down", ["x=0", '!"ok"', "!ok", "broken", '"ok" => false'])
def test_down_replaces_the_label(down):
    result = measures(f'{UNIT} label "ok" = x=1; label "down" = false; formula broken = x<1;', down)
    assert (result["availability"], result["down"]) == (pytest.approx(0.75), 0)


def test_a_formula_wins_over_a_bare_label_with_a_warning():
    solution = smod.loads(f'{UNIT} formula f = x=0; label "f" = x=1;').with_options(down="f").solve()
    assert solution.availability == pytest.approx(0.75)
    assert 'not as the label "f"' in solution.warnings[0]


def test_deadlocks_as_down_states():
    solution = smod.load(FILES / "absorption.sm").with_options(down='"deadlock"').solve()
    assert solution.unavailability == pytest.approx(solution.lost) == pytest.approx(0.5)


def test_no_availability_without_down_states():
    model = smod.loads(UNIT + 'label "ok" = x=1;')
    assert list(model.solve().measures) == list(model.check().measures) == ["ok"]
    assert "--down" in model.solve("availability").warnings[0]


def test_a_constant_is_asked_for_whenever_it_is_needed():
    model = smod.loads(OPEN.replace("mu = 1", "mu"))
    assert model.set(n=3, mu=1).solve().ok == pytest.approx(0.75)
    for settings, message in [({"n": 3}, "--set mu=VALUE"), ({"n": 2.5, "mu": 1}, "is an int"), ({"x": 1}, "constant")]:
        with pytest.raises(smod.InputError, match=message):
            model.set(settings).solve()


@pytest.mark.parametrize("condition", ["x=1 & y=2 & b", "x+y=3 & y>x & x>0 & b=(x=1)", "start"])
def test_init_block_with_one_state(condition):
    text = f"""ctmc module m x : [0..3]; y : [0..3]; b : bool; endmodule formula start = x=k & y>k & y<3 & b;
    const k = 1; init {condition} endinit label "there" = x=1 & y=2 & b;"""
    assert measures(text) == {"there": 1}


def test_rewards_follow_hiding_and_renaming():
    rewards = 'rewards "old" [mend] true : 1; endrewards rewards "silent" [] true : 1; endrewards'
    assert measures(f"{UNIT} {rewards} system unit / {{mend}} endsystem") == pytest.approx({"old": 0, "silent": 1.5})
    result = measures(f'{UNIT} {rewards} rewards "new" [fix] true : 1; endrewards system unit {{mend<-fix}} endsystem')
    assert result == pytest.approx({"old": 0, "silent": 0.75, "new": 0.75})


def test_an_action_that_the_other_side_lacks_is_blocked():
    text = f'{UNIT} module idle endmodule label "ok" = x=1; system unit |[mend]| idle endsystem'
    assert measures(text) == {"ok": 0}


def test_a_copy_of_a_copy_and_a_renamed_function():
    text = UNIT.replace("-> 3", "-> max(1, 3)") + 'label "y" = y=1; label "z" = z=1;'
    text += "module third = second [y=z, fix=heal, max=min] endmodule module second = unit [x=y, mend=fix] endmodule"
    assert measures(text) == pytest.approx({"y": 0.75, "z": 0.5})


def test_a_transition_reward_is_read_only_where_its_action_is_enabled():
    assert measures(UNIT + 'rewards "r" [mend] true : 1/(1-x); endrewards')["r"] == pytest.approx(0.75)


def test_the_tree_survives_pickling():
    checked = smod.load(FILES / "renaming.sm").with_options(down="a=0")._problem.compiler.checked
    assert pickle.loads(pickle.dumps(checked)) == checked


def test_a_smod_model_does_not_import_the_reader():
    code = "import smod, sys; smod.load('pump'); sys.exit(any('statelang.prism' in name for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("unit.prism").write_text(OPEN.replace(" ", "\t").replace(";", ";\r\n"), encoding="utf-16")

    def call(verb, *arguments):
        assert run([verb, "unit.prism", *arguments, "--down", "!ok", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return call


def test_commands(command):
    assert command("check", "--set", "n=3")["down_states"] == 1
    assert command("solve", "--set", "n=3")["measures"]["availability"] == pytest.approx(0.75)
    over_time = command("transient", "--set", "n=3", "--at", "50")["measures"]
    assert over_time["availability"] == pytest.approx([0.75])
    assert "cost" not in over_time
    low, high = command("simulate", "--set", "n=3", "--tolerance", "0.05")["intervals"]["availability"]
    assert low < 0.75 < high
    assert eval(command("formula", "--set", "n=3")["formula"], {"mu": 3}) == pytest.approx(0.9)


def test_tables_give_undefined_constants(command):
    Path("table.csv").write_text("n,availability,ok\n1,0.50,0.50\n3,0.75,0.75\n")
    assert command("validate", "table.csv")["passed"]
    Path("rows.csv").write_text("n\n1\n3\n")
    for points in (["--rows", "rows.csv"], ["--over", "n=1,3"]):
        assert [row["measures"]["ok"] for row in command("sweep", *points)["rows"]] == pytest.approx([0.5, 0.75])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("optimize", "a PRISM model has no decisions"),
        ("breakeven --param mu --down !ok", "name a rival with --against"),
        ("group --down !ok", "grouping needs components"),
    ],
)
def test_commands_that_need_a_policy(command, capsys, arguments, message):
    assert run([*arguments.split(), "unit.prism", "--set", "n=3"]) == 2
    assert message in capsys.readouterr().err


def test_optimize_has_nothing_to_choose(command):
    result = command("optimize", "--set", "n=3")
    assert (result["decisions"], result["objective"]) == ({}, pytest.approx(0.75))


def test_breakeven_between_two_files(command):
    Path("rival.sm").write_text(UNIT + 'label "ok" = x=1;')
    result = command("breakeven", "--set", "n=1", "--param", "mu", "--against", "rival.sm", "--margin", "0")
    assert result["value"] == pytest.approx(3, rel=1e-3)
