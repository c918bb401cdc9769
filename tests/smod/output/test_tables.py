"""A user's text stays text in every format."""

import pytest

from smod._numbers import readable
from smod._output.text.tables import FORMATS, Table


@pytest.mark.parametrize(
    ("format", "cell", "expected"),
    [
        ("latex", "a_b & 5%", r"a\_b \& 5\%"),
        ("latex", "λ", r"$\lambda$"),
        ("latex", 2e-9, r"$2 \times 10^{-9}$"),
        ("latex", float("inf"), r"$\infty$"),
        ("markdown", "a|b", r"a\|b"),
        ("csv", "=1+1", "'=1+1"),
        ("csv", "a, b", '"a, b"'),
        ("csv", 1 / 3, "0.3333333333333333"),
    ],
)
def test_cell(format, cell, expected):
    assert expected in FORMATS[format](Table(["name"], [[cell]]))


def test_an_availability_keeps_its_distance_from_one():
    assert readable(1 - 2.5e-9) == "0.9999999975"
