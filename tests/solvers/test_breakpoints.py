"""The ages at which a pace jumps or has a corner."""

import math

import numpy as np
import pytest

import smod
from smod.compiler.expressions.wear_terms import AGE
from smod.compiler.wear.encoding import Line, WearEncoding
from smod.solvers.breakpoints import breakpoints, landmarks
from smod.solvers.numerics.breakpoints import TooManyBreakpointsError


def breakpoints_of(pace, *limits, find=breakpoints):
    text = f"var load in 0..1 = 0\nvar wear ~ gamma_process(shape = {pace}, scale = 1)\ndown when wear > 9\n"
    program, values = smod.loads(text)._problem.compiled()
    encoding = WearEncoding(program.variables, program.wear)
    states = encoding.initial().repeat(2, axis=1)
    encoding.write(states, 0, np.arange(2))
    return find([program.wear[0].arguments["shape"]], Line(encoding, states, AGE, values), *limits)


@pytest.mark.parametrize(
    ("pace", "start", "end", "expected"),
    [
        ("2 * age", 0, math.inf, []),
        ("1 if age > 0 else 0", 0, 5, []),
        ("1 if age < 1e-60 or age >= 1e60 else 2", 0, math.inf, [1e-60, 1e60]),
        ("1 if age <= 20 + 10 * load else 2", 0, math.inf, [20, 30]),
        ("1 if age^2 <= 2 + load else 2", 0, math.inf, [2**0.5, 3**0.5]),
        ("min(age, 3, 5)", 0, math.inf, [3, 5]),
        ("1 if abs(age - 50) < 0.001 else 2", 0, math.inf, [49.999, 50, 50.001]),
        ("1 if (age - 500 - load)^2 < 1e-4 else 2", 0, math.inf, [499.99, 500.01, 500.99, 501.01]),
        ("1 if exp(-((age - 7) / 1e-6)^2) > exp(-1) else 2", 0, math.inf, [7 - 1e-6, 7 + 1e-6]),
        ("1 if (age % 24 - 5)^2 < 1e-6 else 2", 1, 30, [4.999, 5.001, 24, 28.999, 29.001]),
        ("max(exp(-age), exp(-age)) + min(age^2, 1.001 * age^2)", 0, math.inf, []),
        ("1 if log(age - 4) < 0 else 2", 0, 100, [4, 5]),
        ("1 if age % 24 < 8 else 2", 10, 50, [24, 32, 48]),
        ("1 if age < 64 else 2", 64, 128, [64]),
        ("floor(age)", 0.5, 5000.5, range(1, 5001)),
    ],
)
def test_every_jump_and_corner_is_found(pace, start, end, expected):
    np.testing.assert_allclose(breakpoints_of(pace, start, end), expected, rtol=1e-13)


def test_a_pace_that_changes_too_often_is_refused():
    with pytest.raises(TooManyBreakpointsError):
        breakpoints_of("floor(age)", 0, 1e6)


@pytest.mark.parametrize("pace", ["0.08 * age^0.4", "0.5 / sqrt(age)", "1 + (age - 5)^2", "max(5, 40 - age / 2)"])
def test_a_pace_with_no_scale_of_its_own_has_no_landmarks(pace):
    assert not len(breakpoints_of(pace, find=landmarks))


@pytest.mark.parametrize("pace", ["{}", "1 + 1e-6 * {}", "1 - {}", "exp(age / 100) + {}", "1 + load * {}"])
def test_a_few_landmarks_close_in_on_a_peak_or_a_dip(pace):
    places = breakpoints_of(pace.format("exp(-((age - 500) / 1e-4)^2)"), 0, 1000, find=landmarks)
    assert len(places) < 50
    assert all(((side * (places - 500) > 0) & (abs(places - 500) < 3e-4)).any() for side in (-1, 1))
