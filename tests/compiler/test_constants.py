"""Numbers and laws that do not read the state, alone and in columns."""

import math

import numpy as np
import pytest

from smod.compiler import constants
from smod.compiler.driver import Compiler
from smod.compiler.expressions.arrays import on_columns
from smod.statelang.checking.checker import check
from smod.statelang.errors import InputError
from smod.statelang.parsing.parser import parse
from smod.statelang.source import Source

TEXT = """
param a = 1
param b = 2 * a + 1
param c = 7
up working
down failed
working -> failed rate min(floor(b), c) / a
"""


def compiled(**settings):
    return Compiler(check(parse(Source("model.smod", TEXT)))).program(settings)


def test_parameters_follow_the_columns_that_define_them():
    program, values = compiled()
    rates = on_columns(program.rules[0].rate, values, {"a": np.array([0, 0.5, 2.25])})
    np.testing.assert_array_equal(rates, [math.nan, 4, 5 / 2.25])


def test_a_parameter_that_is_set_follows_no_column():
    program, values = compiled(b=6)
    assert on_columns(program.rules[0].rate, values, {"a": np.array([3.0])}).tolist() == [2]
    assert on_columns(program.rules[0].rate, values, {}).tolist() == [6]


@pytest.mark.parametrize(
    ("allowed", "inside", "outside"),
    [
        (constants.FINITE, -3, math.inf),
        (constants.NON_NEGATIVE, 0, -1),
        (constants.NON_NEGATIVE_OR_INFINITE, math.inf, -1),
        (constants.POSITIVE, 1e-300, 0),
        (constants.SHARE, 1, 1.5),
    ],
)
def test_a_number_must_lie_in_its_range(allowed, inside, outside):
    def read(value):
        program, values = compiled(b=math.inf, c=value)
        return constants.number(program.rules[0].rate, values, "the rate", None, allowed)

    assert read(inside) == inside
    with pytest.raises(InputError, match=f"(?s)the rate is {outside:g}.*it must be {allowed.wording}"):
        read(outside)
