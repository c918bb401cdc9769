"""At a model's own values, a formula gives what `solve` gives, or says that it does not hold."""

import math

import pytest

import smod

WORN = """param lam = 1\nparam mu = 2\nparam T = 3\nparam d = 0.5\nparam p = 0.5
up good, worn\ndown broken
good -> p: worn | else: broken rate lam
worn -> broken rate mu
inspect every T cost 1
preventive when worn { cost 2; duration d }
corrective { cost 9; duration d }
"""
SERVICED = """param a = 1.2\nparam S = 2\nparam T = 6\nparam d = 0.5
component unit {
  life weibull(shape = 2, scale = 5)
  repair minimal cost 3 duration d
  replace every T cost 10
  service every S cost 1 hazard a
}
"""


def own(text, **values):
    """With other values in the text, so that they stay symbols."""
    lines = (line.split() for line in text.splitlines() if line)
    edited = ([*line[:3], str(values[line[1]])] if line[0] == "param" and line[1] in values else line for line in lines)
    return smod.loads("\n".join(map(" ".join, edited)))


def caveats(formula):
    return [note for note in formula.notes if "does not hold" in note]


def at_own_values(formula):
    return eval(formula.to_dict()["formula"], {**vars(math), **formula.values})


@pytest.mark.parametrize(
    ("text", "values", "measure", "condition"),
    [
        (WORN, {"d": 0}, "mean_up_time", "d > 0"),
        (WORN, {"mu": 1}, "cost_rate", "lam != mu"),
        (WORN, {"T": 0}, "availability", "T > 0"),
        (WORN.replace("every T", "every exponential(mean = T)"), {"T": "inf"}, "availability", "T < inf"),
        (WORN.replace("every T", "every uniform(low = 3, high = T)"), {}, "availability", "T != 3"),
        (WORN.replace("every T", "every weibull(shape = 2, scale = T)"), {"T": 0}, "availability", "T > 0"),
        (SERVICED, {"a": 1}, "cost_rate", "a != 1"),
        (SERVICED, {"S": "inf"}, "cost_rate", "S < inf"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else None,
)
def test_a_broken_condition_is_stated(text, values, measure, condition):
    model = own(text, **values)
    formula = model.formula(measure)
    (note,) = caveats(formula)
    assert condition in note and condition in formula.to_dict()["conditions"]
    settings = dict(word.split("=") for word in note.rstrip(".").partition("give ")[2].split()[1::2])
    mended = model.set(**settings).formula(measure)
    assert not caveats(mended)
    assert at_own_values(mended) == pytest.approx(model.solve([measure]).measures[measure], rel=1e-9)


@pytest.mark.parametrize(
    ("text", "values"),
    [(WORN, {"d": 0}), (WORN, {"T": "inf"}), (WORN, {"p": 0}), (WORN, {"p": 1}), (SERVICED, {"d": 0})],
)
def test_a_formula_that_holds_on_its_boundary_has_no_caveat(text, values):
    model = own(text, **values)
    formula = model.formula("cost_rate")
    assert not caveats(formula)
    assert at_own_values(formula) == pytest.approx(model.solve().cost_rate, rel=1e-9)
