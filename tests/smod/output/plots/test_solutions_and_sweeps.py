"""The pictures of solutions, optima, sweeps and break-even values: what is drawn, against closed forms."""

import math
import pickle
import subprocess
import sys
import xml.etree.ElementTree as ET

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import smod
from smod._analyses.problems import accuracy_of
from smod._cli.main import run
from smod._output import views
from smod._output.plots.canvas import picture
from smod.solvers.studies import profiles

# The cost rate is Cp / T + Cc T / 100^2, least at T = 100 sqrt(Cp / Cc).
PERIODIC = """
param Cp = 1
param Cc = 4
decide T in [0, inf] = 30
component unit {
  life weibull(shape = 2, scale = 100)
  repair minimal cost Cc
  replace every T cost Cp
}
minimize cost_rate
"""
# The cost rate is price / 100. Its decision shares a name with the other model's, and means something else.
FLAT = """
param price = 5
decide T in [1, 2] = 2
up working
working -> working after 100 cost price * T
minimize cost_rate
"""
BOWL = """
param x = 0
param y = 0
up working
cost 1 + x^2 + y^2 per time
minimize cost_rate
"""
UNITS = """
param n = 6
var ok[1..n] = true
down when count(not ok[i] for i in 1..n) > 2
for i in 1..n {
  ok[i] -> ok[i] = false rate 1
  not ok[i] -> ok[i] = true rate 4
}
"""


def drawn(result, count=1, **options):
    axes = Figure().subplots(1, count, squeeze=False)[0]
    assert result.plot(axes, **options) is axes[0]
    return axes if count > 1 else axes[0]


def bars(ax):
    names = [label.get_text() for label in ax.get_yticklabels()]
    found = sorted(ax.patches, key=lambda bar: bar.get_y())
    return list(zip(names, found, strict=True))


def lengths(ax):
    return {name: bar.get_width() for name, bar in bars(ax)}


def line(ax, start):
    (found,) = [line for line in ax.lines if line.get_label().startswith(start)]
    return [np.asarray(data, float) for data in found.get_data()]


def legend(ax):
    return ax.get_legend_handles_labels()[1]


def periodic(age, planned=1, unplanned=4):
    return planned / age + unplanned * age / 1e4


def rivalry():
    """The gain is 1 - (1 + x^2) / 8."""
    return smod.loads(BOWL, x=1).breakeven("x", smod.loads(FLAT, price=800, T=1), margin=0.375)


def test_stationary_law_and_its_kinds():
    ax = drawn(smod.load("repairable").solve())
    weights = np.cumprod([1, 0.03, 0.02, 0.01])
    assert lengths(ax) == pytest.approx({f"failed = {n}": w / weights.sum() for n, w in enumerate(weights)}, rel=1e-9)
    assert [bool(bar.get_hatch()) for _, bar in bars(ax)] == [False, False, True, True]
    assert ax.get_xscale() == "log"


def test_work_is_told_apart_without_colour():
    law, costs = drawn(solution := smod.load("pump").solve(), 2)
    assert len({bar.get_hatch() for bar in law.patches}) == 3
    assert sum(bar.get_width() for bar in law.patches if not bar.get_hatch()) == pytest.approx(solution.availability)
    assert sum(lengths(costs).values()) == pytest.approx(solution.cost_rate)


@pytest.mark.parametrize("units", [6, 30])  # thirty are lumped
def test_a_large_law_is_summed_up(units):
    likeliest, marginal = drawn(smod.loads(UNITS, n=units).solve(), 2)
    (working, up), (_, down) = line(marginal, "up"), line(marginal, "down")
    assert np.isnan(down[working >= units - 2]).all()
    assert np.fmax(up, down) == pytest.approx(stats.binom.pmf(np.arange(units + 1), units, 0.8), rel=1e-6, abs=0)
    assert lengths(likeliest)["the initial state"] == pytest.approx(0.8**units)
    if units == 30:
        assert lengths(likeliest)["not ok[1..6]"] == pytest.approx(stats.binom.pmf(6, 30, 0.2))


def test_components_have_costs_and_events():
    costs, events = drawn(smod.loads(PERIODIC).solve(), 2)
    assert lengths(costs) == pytest.approx({"preventive": 1 / 30, "corrective": 4 * 30 / 1e4})
    assert lengths(events) == pytest.approx({"preventive work": 1 / 30, "failures": 30 / 1e4})


def test_a_mission_shows_each_part_with_and_without_its_action():
    best = smod.load("mission").optimize()
    risk = lengths(drawn(best))
    planned = {name.partition(",")[0]: value for name, value in risk.items()}
    assert risk["the system, as planned"] == pytest.approx(1 - best.reliability)
    for system, part in ((risk["the system"], risk), (risk["the system, as planned"], planned)):
        a, b, c, d, e = (part[f"part[{number}]"] for number in range(1, 6))
        assert system == pytest.approx(1 - (1 - a * b) * (1 - c) * (1 - d * e))


def test_a_prism_model_and_a_lone_measure(tmp_path):
    path = tmp_path / "two.prism"
    path.write_text("ctmc module m x : [0..1]; [] x=0 -> 1 : (x'=1); [] x=1 -> 3 : (x'=0); endmodule")
    assert lengths(drawn(smod.load(path).solve())) == pytest.approx({"x = 0": 0.75, "x = 1": 0.25})
    assert lengths(drawn(smod.loads(PERIODIC).solve(["cost_rate"]))) == pytest.approx({"cost_rate": periodic(30)})


def test_the_objective_against_a_decision():
    ax = drawn(smod.loads(PERIODIC).optimize())
    ages, costs = ax.lines[0].get_data()
    assert ages[0] < 10 and ages[-1] > 250
    assert costs == pytest.approx(periodic(ages))
    assert np.ravel(line(ax, "best")) == pytest.approx([50, 0.04], rel=1e-4)
    assert "no preventive work: inf" in legend(ax)


def test_an_optimum_at_infinity_meets_the_baseline():
    ax = drawn(smod.load("age_replacement", beta=1).optimize(["availability"]))
    ages, costs = ax.lines[0].get_data()
    assert costs == pytest.approx((5 + 1 / np.expm1(ages / 1000)) / 1000)
    assert line(ax, "no preventive work")[1] == pytest.approx(0.005)
    assert line(ax, "best: 0.005 at T = inf")[0] == ages[-1] > 3000


def test_infeasible_values_are_hatched():
    ax = drawn(smod.loads(PERIODIC + "require failure_rate <= 0.002").optimize())
    (span,) = ax.patches
    assert span.get_x() == pytest.approx(20, rel=1e-5)
    assert span.get_x() + span.get_width() == pytest.approx(ax.lines[0].get_xdata()[-1])
    assert "no preventive work: inf (infeasible)" in legend(ax)


def test_whole_numbers_and_elements_hold_the_rest():
    model = smod.load("k_out_of_n", swap=0.002)
    best = model.optimize()
    whole, elements = drawn(best, 2)
    held = model.set(best._choices)
    assert whole.lines[0].get_xdata().tolist() == [1, 2, 3]
    assert whole.lines[0].get_ydata() == pytest.approx([held.set(q=q).solve().availability for q in (1, 2, 3)])
    intervals, heights = line(elements, "c[0]")
    assert heights[40] == pytest.approx(held.set({"c[0]": intervals[40]}).solve().availability, rel=1e-9)
    assert heights.max() <= best.availability + 1e-12


def test_a_decision_that_sizes_an_array():
    text = """decide n in 1..3 = 1
    decide x[1..n] in [-1, 1] = 0.5
    up working
    cost 1 + (n - 2)^2 + sum(x[i]^2 for i in 1..n) per time
    minimize cost_rate"""
    counts, costs = drawn(smod.loads(text).optimize()).lines[0].get_data()
    assert dict(zip(counts, costs, strict=True)) == pytest.approx({1: 2, 2: 1, 3: 2.25}, abs=1e-6)


def test_a_long_array_has_few_curves_and_its_values():
    text = PERIODIC.replace("decide T", "decide T[1..6]").replace("component unit", "for i in 1..6 { component unit[i]")
    curves, values = drawn(smod.loads(text.replace("T cost Cp", "T[i] cost i }")).optimize(), 2)
    assert sum(label.startswith("T[") for label in legend(curves)) == 4
    assert values.lines[0].get_ydata() == pytest.approx(50 * np.sqrt(np.arange(1, 7)), rel=1e-3)


def test_running_out_of_time_leaves_a_whole_curve():
    model = smod.loads(PERIODIC)
    choices = model.optimize().decisions
    (curve,) = profiles.profiles(
        model._problem, accuracy_of(model._problem, None), choices, list(choices), seconds=-1
    ).curves
    assert len(curve.values) <= 4 and curve.values[0] < 10 and curve.values[-1] > 250


def test_results_pickle_and_keep_their_json():
    class Local(stats.rv_continuous):
        def _cdf(self, x):
            return -np.expm1(-x)

        def _stats(self):
            return 1, 1, None, None

    model = smod.loads(PERIODIC).with_options(progress=lambda _: None)
    spare = smod.loads("param unused = 1" + PERIODIC, unused=Local(a=0)())
    for result in (model.optimize(), rivalry(), model.sweep({"T": "10..30:10"})):
        copy = pickle.loads(pickle.dumps(result))
        assert copy.to_dict() == result.to_dict()
        assert not any(key.startswith("_") for key in result.to_dict())
        assert drawn(copy).lines[0].get_xydata() == pytest.approx(drawn(result).lines[0].get_xydata())
    assert pickle.loads(pickle.dumps(spare.optimize())).objective == pytest.approx(0.04)
    assert drawn(pickle.loads(pickle.dumps(smod.load("twin").check()))).texts


def test_a_family_of_curves():
    ax = drawn(smod.loads(PERIODIC).sweep({"Cp": [1, 2], "T": "1..1000@7log"}))
    for planned in (1, 2):
        ages, costs = line(ax, f"Cp = {planned}")
        assert costs == pytest.approx(periodic(ages, planned))
    assert (ax.get_xlabel(), ax.get_xscale()) == ("T", "log")


def test_failures_and_infinities_are_marked():
    ax = drawn(smod.load("age_replacement", beta=1).sweep({"T": [-5, 0, 100, 200, math.inf]}))
    assert line(ax, "no answer")[0] == [-5]
    assert line(ax, "infinite")[0] == [0]
    assert line(ax, "T = inf")[1] == pytest.approx(0.005)


def test_an_optimised_sweep_shows_the_decisions():
    costs, ages = drawn(smod.loads(PERIODIC).sweep({"Cp": [9, 1, 4]}, optimize=True), 2)
    assert costs.lines[0].get_xydata() == pytest.approx(np.array([[1, 0.04], [4, 0.08], [9, 0.12]]))
    assert ages.lines[0].get_ydata() == pytest.approx([50, 100, 150], rel=1e-4)


@pytest.mark.parametrize("second", ["-2..2@11", "-2 - x^2/9..2 + x/7@11"])  # a grid, and scattered points
def test_the_region_that_beats_a_rival(second):
    sweep = smod.loads(BOWL).sweep({"x": "-2..2@11", "y": second})
    ax = drawn(sweep, against=smod.loads(FLAT, price=300))
    (region,) = [found for found in ax.collections if found.get_gid() == "beats"]
    assert np.hypot(*region.get_paths()[0].vertices.T) == pytest.approx(math.sqrt(2), rel=0.03)
    (lines,) = [found for found in ax.collections if getattr(found, "labelTexts", None)]
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        assert 1 + (path.vertices**2).sum(axis=1) == pytest.approx(level, abs=0.15)
    assert np.ravel(line(ax, "lowest")) == pytest.approx([0, 0], abs=1e-12)
    assert any(label.startswith("no point beats") for label in legend(drawn(sweep, against=smod.loads(FLAT))))


def test_a_rival_follows_parameters_but_not_decisions():
    model = smod.loads("param price = 1" + PERIODIC)
    ax = drawn(model.sweep({"price": [2, 4, 6], "T": [50]}), against=smod.loads(FLAT))
    assert [line.get_ydata() for line in ax.lines if "at its best" in line.get_label()] == [
        pytest.approx([0.02, 0.04, 0.06])
    ]
    assert ax.collections[0].get_paths()[0].vertices[:, 0].min() == pytest.approx(4)


def test_rows_are_bars_or_a_histogram():
    model = smod.loads(PERIODIC)
    rows = [{"name": f"pump {n}", "Cp": n} for n in range(1, 41)]
    _, ages = drawn(model.sweep(rows=[rows[0], rows[3]], optimize=True), 2)
    assert lengths(ages) == pytest.approx({"pump 1": 50, "pump 4": 100}, rel=1e-4)
    assert sum(bar.get_height() for bar in drawn(model.sweep(rows=rows)).patches) == 40


def test_breakeven():
    gain, both = drawn(rivalry(), 2)
    places, gains = gain.lines[0].get_data()
    assert gains == pytest.approx(100 * (1 - (1 + places**2) / 8))
    assert line(gain, "pays up to")[0] == pytest.approx(2, rel=1e-3)
    assert places[0] <= 1 and places[-1] > 2.9
    assert line(both, "best policy")[1] == pytest.approx(1 + places**2)


def test_names_stay_text():
    names = ["$x^$ & <b>", "_first", r"\frac"]
    sweep = smod.loads(PERIODIC).sweep({"T": "10..40:10"}, rows=[{"name": name, "Cp": 1} for name in names])
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        root = ET.fromstring(picture(views.panels(sweep), "svg"))
    assert set(names) <= {(node.text or "").strip("\u200b") for node in root.findall(".//{*}text")}


def test_pyplot_gets_one_figure_with_every_panel():
    matplotlib.use("Agg")
    from matplotlib import pyplot

    before, result = dict(matplotlib.rcParams), smod.loads(PERIODIC).optimize()
    figure = result.plot().figure
    assert figure is pyplot.gcf() and len(figure.axes) == 3
    pyplot.close(figure)
    assert dict(matplotlib.rcParams) == before
    for wrong in ("cost.png", [], 3, figure):
        with pytest.raises(smod.InputError, match="matplotlib axes"):
            result.plot(wrong)


@pytest.mark.parametrize(
    ("command", "name", "start"),
    [
        ("solve twin", "a.png", b"\x89PNG"),
        ("optimize own.smod --json", "a.PDF", b"%PDF"),
        ("sweep own.smod --over T=10..90:20 --against flat.smod --set price=6 --set Cc=3", "a.svg", b"<?xml"),
        ("breakeven own.smod --param Cp --against flat.smod --set T=2 --set price=30", "a.svg", b"<?xml"),
    ],
)
def test_commands(command, name, start, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.smod").write_text(PERIODIC)
    (tmp_path / "flat.smod").write_text(FLAT)
    assert run([*command.split(), "--plot", name]) == 0
    assert capsys.readouterr().out
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("solve twin --plot a.jpg", 2, ".png, .svg or .pdf"),
        ("solve twin --plot nowhere/a.png", 2, "does not exist"),
        ("sweep pump --over travel=1..3 --against pump", 2, "add --plot"),
        ("sweep pump --over travel=1..3 --against twin --plot a.png", 2, "no objective"),
        ("sweep twin --over lam=1..3 --against pump --plot a.png", 2, "--measure cost_rate"),
        ("sweep twin --over lam=1..3 -o a.png --plot a.png", 2, "both the plot"),
        ("sweep mission --over target=1,2 --optimize --plot a.png", 1, "2 of 2 points have no answer"),
    ],
)
def test_refusals(command, status, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(command.split()) == status
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_no_plot_needs_no_matplotlib():
    script = "import smod, sys; smod.load('age_replacement').optimize(); sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
