"""Short changes of pace and narrow bands of wear, against the closed forms of their integrals."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import smod


def softplus(z):
    return np.logaddexp(0, z)


# With z = (age - 370) / width: each shape, and its integral over z.
SHAPES = {
    "gaussian": ("exp(-{z}^2)", lambda z: math.sqrt(math.pi) / 2 * special.erf(z)),
    "lorentzian": ("1 / (1 + {z}^2)", np.arctan),
    "logistic": (
        "1 / (1 + exp(-{z})) / (1 + exp({z} - 3))",
        lambda z: (np.clip(z, 0, 3) + softplus(-abs(z)) - softplus(-abs(z - 3))) / -math.expm1(-3),
    ),
    "cusp": ("exp(-abs({z}))", lambda z: -np.sign(z) * np.expm1(-abs(z))),
    "window": ("(1 if {z}^2 < 1 else 0)", lambda z: np.clip(z, -1, 1)),
}


def pace(shape, width, base=0.02):
    text, primitive = SHAPES[shape]
    text = f"{base} + 4 / {width} * " + text.format(z=f"((age - 370) / {width})")
    return text, lambda age: base * age + 4 * (primitive((age - 370) / width) - primitive(-370 / width))


def mission(arguments, limit=100):
    part = f"component p {{\n wear gamma_process({arguments}) fails at {limit}\n}}\n"
    return smod.loads(part + "structure series(p)\nmission 1000\n")


def assert_covers(model, name, expected, tolerance):
    estimate = model.simulate(measures=[name], tolerance=tolerance).measures[name]
    assert estimate == pytest.approx(expected, rel=2 * tolerance)


@pytest.mark.parametrize("width", [2, 0.001])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_peak_during_a_mission(shape, width):
    text, gathered = pace(shape, width)
    model, expected = mission(f"shape = {text}, scale = 4"), special.gammainc(gathered(1000), 25)
    solution = model.solve()
    assert solution.measures["reliability"] == pytest.approx(expected, rel=min(1e-9, solution.error + 1e-13), abs=0)
    assert_covers(model, "reliability", expected, 0.02)


def test_a_peak_that_repeats():
    model = mission("shape = 100 * exp(-((age % 100 - 37) / 0.01)^2), scale = 4")
    expected = special.gammainc(10 * math.sqrt(math.pi), 25)
    assert model.solve().measures["reliability"] == pytest.approx(expected, rel=1e-9)
    assert_covers(model, "reliability", expected, 0.005)


@pytest.mark.parametrize(
    ("text", "gathered"),
    [
        pace("gaussian", 0.001),
        pace("window", 0.001),
        ("0.001 + 0.6 * exp(-age / 5)", lambda age: 0.001 * age - 3 * math.expm1(-age / 5)),
        ("0.02 + 300 / (1 + (100 * age)^2)", lambda age: 0.02 * age + 3 * math.atan(100 * age)),
    ],
    ids=["peak", "window", "running-in", "slow decay"],
)
def test_the_mean_life(text, gathered):
    model = smod.loads(f"var wear ~ gamma_process(shape = {text}, scale = 10)\ndown when wear >= 100\n")
    points = [0.01, 0.1, 1, 10, 100, 369.99, 370, 370.01, 1000, 1e4]
    expected = integrate.quad(lambda age: special.gammainc(gathered(age), 10), 0, 1e5, points=points, limit=500)[0]
    assert model.solve(measures=["mttf"]).measures["mttf"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("rule", "density"),
    [
        ("(wear - 50)^2 < 0.01 -> hit = true rate 1", lambda level: abs(level - 50) < 0.1),
        ("true -> hit = true rate exp(-((wear - 50) / 0.1)^2)", lambda level: math.exp(-(((level - 50) / 0.1) ** 2))),
    ],
    ids=["window", "peak"],
)
def test_simulation_visits_a_narrow_band_of_wear(rule, density):
    """Far from 0, the mean time in a band is its width over the mean pace. A life passes 100 by half a scale."""
    text = "var hit = false\nvar wear ~ gamma_process(shape = 1, scale = 0.1)\ndown when wear >= 100\n"
    model = smod.loads(text + f"corrective {{ cost 0 }}\n{rule} cost 1\n")
    assert_covers(model, "cost_rate", integrate.quad(density, 49, 51, points=[49.9, 50.1])[0] / 100.05, 0.04)


def test_a_variance_that_underflows_is_refused():
    text = "var wear ~ gamma_process(shape = {}, scale = 4e-200)\ndown when wear >= 1e-198\ncorrective {{ cost 1 }}\n"
    small = mission("shape = 0.02, scale = 4e-200", 1e-198)
    for run in (small.solve, small.simulate, *(smod.loads(text.format(s)).simulate for s in ("0.25", "age"))):
        with pytest.raises(smod.NoAnswerError, match="variance of this wear is below"):
            run()


@pytest.mark.parametrize("level", [0, 10])
def test_simulated_wear_leaves_a_level_as_soon_as_it_grows(level):
    text = "var wear ~ gamma_process(shape = 0 if age < 4 else 1e-4, scale = 1)\ndown when wear >= 100\n"
    text += f"preventive at age 10 {{ restart wear = {level} }}\nmeasure still = wear <= {level}\n"
    assert_covers(smod.loads(text), "still", 0.4, 0.01)
