"""Encodings, words and expressions, as docs/language.md gives them."""

import math

import pytest

import smod
from smod.statelang.vocabulary import OPENERS, RESERVED

TEXT = "# usure\nparam µ = 2\nup neuf\ndown usé\nneuf -> usé rate 1\nusé -> neuf rate µ\n"
ORDINARY = [
    *("new", "gamma", "lambda", "repair", "E", "I", "S", "N", "λ", "sum", "exp", "initial"),
    *("rate", "time", "every", "per", "at", "in", "duration", "restart", "after", "immediately"),
]


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(TEXT.replace("\n", ending).encode() for ending in ("\r\n", "\r", "\n\n")),
        *(TEXT.replace(" ", space).encode() for space in ("\t", "\u00a0")),
        TEXT.replace("é", "e\u0301", 1).rstrip().encode(),
    ],
)
def test_any_editor_gives_the_same_model(data, tmp_path):
    path = tmp_path / "model.smod"
    path.write_bytes(data)
    assert smod.load(path).set({"µ": 3}).solve().availability == pytest.approx(3 / 4)


def test_binary_file_is_refused(tmp_path):
    path = tmp_path / "model.smod"
    path.write_bytes(b"PK\x03\x04\0\0" + bytes(range(256)))
    with pytest.raises(smod.InputError, match="not a text file"):
        smod.load(path)


@pytest.mark.parametrize("word", ORDINARY)
@pytest.mark.parametrize(
    "template",
    [
        "param @ = 1; up a; down b; a -> b rate @ cost @; cost @ per time; corrective { duration @; cost @ }",
        "up @; down b; @ -> b rate 1; corrective { duration 1; restart @ }",
        "var @ in 0..1 = 0; down when @ == 1; @ < 1 -> @ += 1 rate 1; @: true -> @ = 0 rate 1",
    ],
)
def test_keywords_are_contextual(template, word):
    assert smod.loads(template.replace("@", word)).solve(["availability"]).availability == pytest.approx(0.5)


@pytest.mark.parametrize("word", sorted(RESERVED))
def test_reserved_words_name_nothing(word):
    with pytest.raises(smod.InputError, match=f"'{word}' is a reserved word"):
        smod.loads(f"param {word} = 1\nup a")


@pytest.mark.parametrize("word", OPENERS)
@pytest.mark.parametrize(
    "template", ["up a, @", "var @ = true", "up a; @: a -> a rate 1", "var @ = true; @ -> @ = false rate 1"]
)
def test_openers_name_no_state_variable_or_label(template, word):
    with pytest.raises(smod.InputError, match=f"'{word}' .* cannot name"):
        smod.loads(template.replace("@", word))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("2^3^2", 512),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("1 + 2 * 3 - 4 - 5", -2),
        ("12 / 2 * 3 / 9", 2),
        ("2 * 7 % 4", 2),
        ("-1 % 3", 2),
        ("1/50 == 0.02 and 0.1 + 0.2 == 0.3", True),
        ("not 1 > 2 or true and false", True),
        ("1 < 2 < 2", False),
        ("1 if false else 2 if true else 3", 2),
        ("1 / 0 if false else 1", 1),
        ("floor(0.29 * 100) + ceil(0.5) + abs(-1) + sqrt(4) + log(exp(0))", 33),
        ("binomial(5, 2) + min(3, 1, 2) + max(1, 2)", 13),
        ("sum(i for i in 1..4) + product(i for i in 1..4) + count(i > 2 for i in 1..4)", 36),
        ("sum(i for i in 1..0) + product(i for i in 1..0) + count(true for i in 1..0)", 1),
        ("all(false for i in 1..0) and not any(true for i in 1..0)", True),
        ("(1 +\n 2)", 3),
        ("later[2] * 2", 14),
        ("-inf", -math.inf),
    ],
)
def test_expression(expression, expected):
    value = smod.loads(f"param x = {expression}\nparam later[1..2] = [5,\n7]\nup a").check().parameters["x"]
    assert value == expected
    assert isinstance(value, bool) == isinstance(expected, bool)


def test_elements_may_read_one_another():
    text = (
        "param odd[i in 1..3] = true if i == 1 else not odd[i - 1]\nparam c[i in 1..3] = 1 if i == 3 else 2 * c[i + 1]"
    )
    assert smod.loads(f"{text}\nup a").check().parameters == {"odd": [True, False, True], "c": [4, 2, 1]}


def test_an_element_that_reads_the_state_bounds_no_range():
    with pytest.raises(smod.InputError, match="a range cannot read the state"):
        smod.loads("up a\nlet c[i in 1..2] = (1 if a else 0) + sum(1 for j in 1..(1 if i == 1 else c[i - 1]))")
