"""What every result can do, whatever its kind."""

import pickle

import pytest

import smod
from smod._output import views
from smod._results.base import Plottable

RESULTS = {
    "check": lambda: smod.load("pump").check(),
    "solve": lambda: smod.load("pump").solve(),
    "optimize": lambda: smod.load("pump").optimize(),
    "breakeven": lambda: smod.loads(AGE).breakeven("planned"),
    "formula": lambda: smod.load("repairable").formula(),
    "simulate": lambda: smod.load("repairable").simulate(tolerance=0.2),
    "transient": lambda: smod.load("repairable").transient([1, 2]),
    "sweep": lambda: smod.loads(AGE).sweep({"planned": "1..3"}),
}
AGE = """param planned = 1
decide T in [0, inf] = 1
component unit {
  life weibull(shape = 3, scale = 2)
  repair perfect cost 5
  replace at age T cost planned
}
minimize cost_rate
"""


def test_every_public_result_has_its_modules():
    public = [kind for name in smod.__all__ if isinstance(kind := getattr(smod, name), type)]
    assert {kind.__name__ for kind in public if issubclass(kind, Plottable)} <= set(views.MODULES)


@pytest.mark.parametrize("name", RESULTS)
def test_a_pickled_result_reads_and_draws_as_before(name):
    result = RESULTS[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert (str(copy), copy.to_dict()) == (str(result), result.to_dict())
    titles = [panel.title for panel in views.panels(copy)]
    assert titles and titles == [panel.title for panel in views.panels(result)]


def test_a_formula_of_one_part_of_the_cost_is_drawn_beside_the_solver():
    text = "param lam = 0.01\nup ok\ndown out\nfails: ok -> out rate lam\nout -> ok rate 1"
    (curve,) = smod.loads(text).formula("rate(fails)", approximate="lam")._curves()
    assert curve.heights["numerical solver"] == pytest.approx([lam / (1 + lam) for lam in curve.grid])
