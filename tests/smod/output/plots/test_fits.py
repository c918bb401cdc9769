"""The pictures of fits: what is drawn, against hand calculation and scipy."""

import json
import pickle
import xml.etree.ElementTree as ElementTree

import matplotlib
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from matplotlib.figure import Figure

import smod
from smod._cli.main import run
from smod._output import views
from smod._output.plots.canvas import picture


def drawn(result, count=1):
    axes = Figure().subplots(count, squeeze=False)[:, 0]
    assert result.plot(axes) is axes[0]
    return axes


def line(ax, start):
    (found,) = (line for line in ax.lines if line.get_label().startswith(start))
    return found.get_xydata().T


def test_complete_lives_are_at_benards_ranks():
    ages, percents = line(drawn(smod.fit([30, 10, 20, 20, 50], law="weibull"))[0], "failures")
    assert ages.tolist() == [10, 20, 20, 30, 50]
    assert percents == pytest.approx(100 * (np.arange(1, 6) - 0.3) / 5.4)


def test_suspensions_raise_the_later_ranks():
    # Johnson's increments, (n + 1 - rank) / (1 + units left): 6/5, then 4.8/3, then 3.2/2.
    fit = smod.fit([10, 30, 45, 49, 82], event=[0, 1, 0, 1, 1], law="weibull")
    assert line(drawn(fit)[0], "failures")[1] == pytest.approx(100 * (np.array([1.2, 2.8, 4.4]) - 0.3) / 5.4)


@pytest.mark.parametrize("method", ["mean-ranks", "median-ranks"])
def test_the_paper_is_straight_and_its_points_give_the_regression(method):
    fit = smod.fit("compressor_log", column="tbf", method=method)
    (ax,) = drawn(fit)
    for name in ("weibull", "failures"):
        x, y = ax.transScale.transform(line(ax, name).T).T
        slope, intercept = np.polyfit(x * np.log(10), y, 1)
        assert [slope, np.exp(-intercept / slope)] == pytest.approx(list(fit.parameters.values()))


def test_survival_is_scipys_and_each_law_is_drawn():
    generator = np.random.default_rng(1)
    lives, stops = generator.weibull(2, 40).round(1) + 0.1, generator.uniform(0.2, 2, 40).round(1)
    times, failed = np.minimum(lives, stops), lives <= stops
    fit = smod.fit(times, event=failed)
    ax = drawn(fit, 2)[1]
    ages, shares = line(ax, "Kaplan")
    assert shares == pytest.approx(
        scipy.stats.ecdf(scipy.stats.CensoredData.right_censored(times, ~failed)).sf.evaluate(ages)
    )
    gamma = next(other.parameters for other in fit.ranking if other.law == "gamma")
    ages, shares = line(ax, "gamma")
    assert shares == pytest.approx(scipy.stats.gamma.sf(ages, gamma["shape"], scale=gamma["scale"]))


def test_late_entries_and_unwatched_ages_still_give_the_true_law():
    generator = np.random.default_rng(2)
    lives, entries = generator.weibull(2, 20_000), generator.choice([0.5, 1.0], 20_000)
    lives, entries = lives[lives > entries], entries[lives > entries]
    fit = smod.fit(np.minimum(lives, entries + 0.3), event=lives < entries + 0.3, entry=entries, law="weibull")
    paper, curve = drawn(fit, 2)
    ages, percents = line(paper, "failures")
    assert percents / 100 == pytest.approx(1 - np.exp(-(ages**2)), abs=0.02)
    ages, shares = line(curve, "Kaplan")
    assert shares == pytest.approx(np.exp(-(ages**2)), abs=0.02)


def test_counts_are_not_written_out():
    fit = smod.fit([1, 2, 3], event=[1, 1, 0], count=[1e6, 2e6, 7e6], law="weibull")
    assert line(drawn(fit)[0], "failures")[1] == pytest.approx([5, 20], rel=1e-5)


def test_mean_failures_count_only_the_units_still_watched():
    fit = smod.fit([1, 3, 4, 2, 6, 9, 10], unit=list("aaabbbb"), event=[1, 1, 0, 1, 1, 1, 0], process="nhpp")
    (ax,) = drawn(fit)
    assert line(ax, "mean").tolist() == [[0, 1, 2, 3, 6, 9, 10], [0, 0.5, 1, 1.5, 2.5, 3.5, 3.5]]
    times, expected = line(ax, "expected")
    assert expected == pytest.approx((times / fit.parameters["scale"]) ** fit.parameters["shape"])


@pytest.mark.parametrize("process", ["renewal", "nhpp", "kijima1", "kijima2"])
def test_a_weibull_fit_expects_as_many_failures_as_there_were(process):
    """That is the likelihood equation of the scale."""
    fit = smod.fit("repairs_log", process=process)
    assert line(drawn(fit)[0], "expected")[1][-1] == pytest.approx(fit.counts["failures"])


def test_wear_has_its_readings_and_the_gamma_band():
    data = {"pad": list("aaabbb"), "km": [10, 25, 40, 8, 30, 45], "wear": [1.1, 2.9, 5.6, 0.5, 3.8, 5.1]}
    fit = smod.fit(data, column="km", unit="pad", level="wear", process="gamma", power_law=True, confidence=0.8)
    (ax,) = drawn(fit)
    assert line(ax, "each unit").tolist() == [[0, 10, 25, 40], [0, 1.1, 2.9, 5.6]]
    shape, scale, power = fit.parameters.values()
    law = scipy.stats.gamma(shape * 45**power, scale=scale)
    assert line(ax, "fitted mean")[:, -1] == pytest.approx([45, law.mean()])
    corners = ax.collections[0].get_paths()[0].vertices
    assert np.unique(corners[corners[:, 0] == 45, 1]) == pytest.approx(law.interval(0.8))


def test_inspections_are_expected_by_the_matrix_exponential():
    seen = ["_ok", "_ok", "$w", "$w", "x$", "_ok", "$w", "x$"]
    data = {"unit": list("aaaaabbb"), "day": [0, 10, 20, 30, 40, 0, 10, 20], "seen": seen}
    fit = smod.fit(data, column="day", unit="unit", state="seen", process="markov")
    rates, pairs = drawn(fit, 2)
    first, second = fit.parameters.values()
    assert line(rates, "estimate")[0] == pytest.approx([first, second])
    chances = scipy.linalg.expm(10 * np.array([[-first, first, 0], [0, -second, second], [0, 0, 0]]))
    assert [bar.get_width() for bar in pairs.patches] == [1, 2, 0, 1, 2]
    assert line(pairs, "expected")[0] == pytest.approx(3 * chances[[0, 0, 0, 1, 1], [0, 1, 2, 1, 2]])
    assert "$w → x$" in texts(fit)


def texts(result):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        return [
            text.strip("\u200b") for text in ElementTree.fromstring(picture(views.panels(result), "svg")).itertext()
        ]


def test_a_heading_stays_text_and_a_copy_plots_too():
    fit = pickle.loads(pickle.dumps(smod.fit({r"_age $\x^$ <h>": [3, 5, 9, 4]}, law="weibull")))
    assert r"_age $\x^$ <h>" in texts(fit)


def test_a_law_tested_on_suspensions_alone_has_no_points():
    fit = smod.fit([5, 5], event=[0, 0], given={"shape": 2, "scale": 10})
    assert line(drawn(fit, 2)[0], "failures").size == 0


def test_the_command_draws_and_prints_the_same(tmp_path, capsys):
    command = ["fit", "repairs_log", "--process", "nhpp", "--json"]
    assert run([*command, "--plot", str(tmp_path / "a.pdf")]) == 0
    assert json.loads(capsys.readouterr().out) == smod.fit("repairs_log", process="nhpp").to_dict()
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_a_late_unit_starts_on_the_fitted_mean():
    log = {"u": list("baa"), "t": [15, 5, 12], "from": [10, 0, 0]}
    (ax,) = drawn(smod.fit(log, unit="u", entry="from", end=20, process="nhpp", law="exponential"))
    assert line(ax, "late entry")[:, 0] == pytest.approx([10, 10 * 3 / 30])
    assert line(ax, "each unit")[1] == pytest.approx([1, 2, 2])
