import pytest

import smod
from smod.statelang import limits

STATES = "up a\ndown b\nb -> a rate 1\n"


def chain(length):
    return "".join(f"param x{n} = x{n + 1}\n" for n in range(length)) + f"param x{length} = 1\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * (limits.FILE_BYTES + 1), "larger than the limit of 2 MB"),
        ("param x = " + "-" * 2000 + "1", "nesting is deeper"),
        ("param x = " + "1^" * 2000 + "1", "nesting is deeper"),
        ("for i in 1..1 {" * 60, "nesting is deeper"),
        ("param p = 1\nparam x = " + "p/" * 500 + "1", "definitions are nested deeper"),
        (chain(limits.DEFINITION_DEPTH + 1), "definitions are nested deeper"),
        ("param x[1..10^300] = 1", "expand past the limit"),
        ("param x[1..1000, 1..1000] = 1", "expand past the limit"),
        ("param x = sum(i for i in 1..10^7)", "expand past the limit"),
        ("var x[1..6000] = true", "5,000 variables"),
        ("var x in 0..10^16 = 0", "1e15"),
        ("param x = 1e309", "1e308"),
        ("param x = 1e99999999999", "1e308"),
        ("param x = 1e-99999999999", "too small"),
        ("param x = " + "1" * 5000, "400 digits"),
        ("param x = exp(1000)", "1e308"),
        ("param x = binomial(10^9, 10^8)", "1e308"),
        ("param x = product(i for i in 1..1000)", "1e308"),
    ],
    ids=lambda value: value[:24],
)
def test_refused(text, cause):
    with pytest.raises(smod.InputError, match=cause):
        smod.loads(STATES + text).check()


@pytest.mark.parametrize(
    ("limit", "text", "cause"),
    [
        ("TOKENS", "param x = " + "1 + " * 100 + "1", "100 words and signs"),
        ("RULES", "for i in 1..11 { for j in 1..11 { a -> b rate 1 } }", "100 transitions and blocks"),
        ("EXPANSION", "for i in 1..11 { for j in 1..11 { } }", "100 expressions"),
    ],
)
def test_refused_past_a_lowered_limit(limit, text, cause, monkeypatch):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(smod.InputError, match=cause):
        smod.loads(STATES + text).check()


def test_large_file(tmp_path):
    path = tmp_path / "large.smod"
    path.write_bytes(b"#" * (limits.FILE_BYTES + 1))
    with pytest.raises(smod.InputError, match="larger than the limit"):
        smod.load(path)


def test_definitions_may_be_as_deep_as_the_limit_says():
    model = smod.loads(chain(limits.DEFINITION_DEPTH - 1) + STATES + "a -> b rate x0")
    assert model.solve().availability == pytest.approx(0.5)


def test_a_long_chain_of_parameters_may_shape_the_model():
    model = smod.loads("param c[i in 1..2000] = 1 if i == 1 else c[i - 1] + 1\nvar x in 0..c[2000] = 0")
    assert model.check().states == model.check().states == 1


def test_max_states_is_exact():
    model = smod.loads("var x in 1..100 = 1\nx < 100 -> x += 1 rate 1")
    assert model.with_options(max_states=100).check().states == 100
    with pytest.raises(smod.InputError, match="limit of 99 states"):
        model.with_options(max_states=99).check()
