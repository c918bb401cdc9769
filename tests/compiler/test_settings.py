import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats

import smod

MODEL = smod.loads("""
    param x = 1; param flag = true; param c[1..2] = 0; let y = x
    decide q in 1..3 = 1
    up a; down b; a and flag -> b rate y
""")


@pytest.mark.parametrize(
    "value", [0.02, "0.02", "1/50", " 2e-2 ", Fraction(1, 50), Decimal("0.02"), np.float32(0.02), np.array(0.02)]
)
def test_forms_of_a_number(value):
    assert MODEL.set(x=value).check().parameters["x"] == 0.02


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"c": "inf"}, [math.inf, math.inf]),
        ({"c": "[1, 2]"}, [1, 2]),
        ({"c": np.array([1, 2])}, [1, 2]),
        ({"c[2]": "0.3"}, [0, 0.3]),
        ({"c[ 2 ]": 3, "c": 1}, [1, 3]),
    ],
)
def test_forms_of_an_array(settings, expected):
    assert MODEL.set(settings).check().parameters["c"] == expected


def test_a_later_array_replaces_earlier_elements():
    assert MODEL.set({"c[1]": 5}).set(c=1).check().parameters["c"] == [1, 1]


@pytest.mark.parametrize("value", [False, "false", "False", np.False_])
def test_forms_of_a_condition(value):
    assert MODEL.set(flag=value).check().states == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"flg": 1}, "did you mean 'flag'"),
        ({"y": 1}, "declared with 'let'"),
        ({"c[3]": 1}, r"c\[1\] to c\[2\]"),
        ({"x[1]": 1}, "not an array"),
        ({"c": [1, 2, 3]}, "has 2 elements"),
        ({"x": [1]}, "set to a list"),
        ({"x": True}, "give a number"),
        ({"flag": 1}, "give true or false"),
        ({"q": 1.5}, "whole number"),
        ({"x": math.nan}, "nan"),
        ({"x": None}, "cannot be set to"),
        ({"x": "0,5"}, "write 0.5"),
        ({"x": ""}, "give a number such as"),
        ({"x": "9^9^9^9"}, "1e308"),
        ({"q": 2, "x": "1 / q"}, "cannot read the model's parameters"),
        ({"x": scipy.stats.expon()}, "read as a number"),
        ({"x": scipy.stats.norm()}, "negative times"),
        ({"x": scipy.stats.poisson(1)}, "discrete"),
        ({"x": scipy.stats.weibull_min}, "frozen"),
    ],
)
def test_refused(settings, message):
    with pytest.raises(smod.InputError, match=message):
        MODEL.set(settings).check()
