"""Held parameters, warnings, repair times and draws, from the public call to the model that it writes."""

import pickle

import numpy as np
import pytest

import smod
from smod._output import views
from tests.smod.analyses.test_fit import INSPECTED, OF_STATES, OF_WEAR, TIMES, WEAR


def columns(text):
    header, *rows = (line.split(",") for line in text.splitlines())
    return dict(zip(header, zip(*rows, strict=True), strict=True))


LIVES = {"data": "compressor_log", "column": "tbf"}
ORDERS = {
    "data": columns("stop,go\n60,62\n160,160.3\n330,331\n480,489\n800,802.2\n990,994"),
    "column": "stop",
    "restored": "go",
    "law": "weibull",
}


@pytest.mark.parametrize(
    ("options", "names"),
    [
        (LIVES | {"law": "exponential"}, "lam"),
        (LIVES | {"location": True}, "shape scale location"),
        (LIVES | {"method": "median-ranks"}, "shape scale"),
        (LIVES | {"fix": {"sigma": 0.3}}, "mu"),
        ({"data": "repairs_log", "process": "kijima1"}, "shape scale q"),
        ({"data": "repairs_log", "process": "kijima2", "fix": {"shape": 2}}, "scale q"),
        ({"data": columns(WEAR), "fix": {"power": 1.2}, **OF_WEAR}, "shape scale"),
        ({"data": columns(INSPECTED), **OF_STATES}, "up__to_state_2_use state_2_use_to_T"),
        (ORDERS, "shape scale repair_rate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_draws_set_the_parameters_of_the_model(options, names):
    fit = smod.fit(**options)
    draws = fit.draws(100)
    assert list(draws) == names.split()
    assert all(len(column) == 100 and column.std() > 0 for column in draws.values())
    assert all(f"\nparam {name} = " in fit.source for name in draws)
    assert not fit.model(**{name: float(np.median(column)) for name, column in draws.items()}).check().warnings


def test_the_draws_follow_their_seed():
    fit = smod.fit(TIMES, law="weibull")
    same, other = pickle.loads(pickle.dumps(fit)).draws(50), fit.draws(50, seed=1)
    assert list(fit.draws(50)["shape"]) == list(same["shape"]) != list(other["shape"])
    with pytest.raises(smod.NoAnswerError, match="none to draw"):
        smod.fit(TIMES, given={"rate": 0.01}).draws()
    with pytest.raises(smod.InputError, match="number of draws"):
        fit.draws(0)


def test_the_repair_time_is_printed_and_enters_the_model():
    fit = smod.fit(**ORDERS)
    assert fit.repair_time.line in str(fit) and fit.to_dict()["repair_time"]["mtbf"] == pytest.approx(18.5 / 6)
    assert fit.model(T="inf").solve().availability == pytest.approx(fit.mtbf / (fit.mtbf + 18.5 / 6))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fix": {"shap": 2}}, "did you mean"),
        ({"fix": {"shape": 0}}, "positive"),
        ({"fix": {"shape": 2}, "law": "lognormal"}, "no parameter 'shape'"),
        ({"fix": {"q": 0.5}, "process": "nhpp"}, "no parameter 'q'"),
        ({"fix": {"q": 1.5}, "process": "kijima1"}, "outside 0..1"),
    ],
)
def test_a_parameter_that_cannot_be_held(options, cause):
    with pytest.raises(smod.InputError, match=cause):
        smod.fit(TIMES, **options)


@pytest.mark.parametrize("process", [{}, {"process": "nhpp", "unit": list("abcde")}], ids=["lives", "nhpp"])
def test_without_a_failure_there_is_a_bound(process):
    with pytest.raises(smod.NoAnswerError, match=f"MTBF is at least {sum(TIMES) / np.log(20):.5g}"):
        smod.fit(TIMES, event=[0] * 5, **process)


def test_a_weak_share_gets_both_warnings():
    times = np.append(np.random.default_rng(1).exponential(20, 25), 1500)
    against, beyond = smod.fit(times, event=times < 1500, count=np.where(times < 1500, 1, 900)).warnings
    assert "weak share of about 2.7 %" in against and "far beyond" in beyond
    assert not smod.fit(**LIVES).warnings


def test_the_paper_of_inspected_lives_has_turnbull_s_points_and_a_band():
    from matplotlib.figure import Figure

    data = {"after": [0, 10, 20, 30], "by": [10, 20, 30, None], "units": [2, 5, 9, 4]}
    ax = Figure().subplots()
    views.panels(smod.fit(data, column="by", after="after", count="units", law="weibull"))[0].draw(ax)
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[10, 10], [20, 35], [30, 80]]))
    assert ax.get_legend_handles_labels()[1][::2] == ["Turnbull's estimate", "95 % confidence at each age"]
