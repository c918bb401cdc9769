"""Bounds on random terms, against their values at many points."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import smod
from smod.compiler.expressions.enclosures import Encloser
from smod.compiler.expressions.terms import Term, constant, make
from smod.compiler.expressions.wear_terms import AGE
from smod.compiler.wear.encoding import Line

LINE = Line.of_ages(smod.load("mission")._problem.compiled()[1])
VARIABLE = Term("variable", "real", data=AGE)
NUMBERS = st.sampled_from([-3.0, -2.0, -1.0, -0.5, 0.0, 0.01, 0.5, 1.0, 2.0, 3.0, 7.5]).map(constant)
EDGES = np.sort(np.exp(np.random.default_rng(0).uniform(-3, 2.5, 12)))
LOWS, HIGHS = (EDGES[side] for side in np.triu_indices(len(EDGES), 1))


def applied(operations, *arguments):
    """Nothing is worked out beforehand, so constants may overflow."""
    calls = st.tuples(st.sampled_from(operations), st.tuples(*arguments))
    return calls.map(lambda call: make(*call) if any(part.reads_state for part in call[1]) else call[1][-1])


def larger(terms):
    shifted = applied(["+"], st.just(VARIABLE), terms)
    comparisons = applied(["<", "<=", ">", ">=", "==", "!="], shifted, terms)
    conditions = comparisons | applied(["and", "or"], comparisons, comparisons) | applied(["not"], comparisons)
    return st.one_of(
        applied(["negate", "abs", "exp", "log", "sqrt", "floor", "ceil"], terms),
        applied(["+", "*", "/", "^", "%", "min", "max"], terms, terms),
        applied(["^"], shifted, NUMBERS),
        applied(["if"], conditions, terms, terms),
    )


@settings(max_examples=250, deadline=None, derandomize=True, database=None)
@given(larger(st.recursive(st.just(VARIABLE) | NUMBERS, larger, max_leaves=6)))
@np.errstate(all="ignore")
def test_the_bounds_hold_every_value_and_every_chord(term):
    bounds = Encloser(LINE.evaluator(LOWS), LINE.evaluator(HIGHS), AGE).read(term)
    places = np.linspace(LOWS, HIGHS, 41)
    values = np.full(places.size, LINE.evaluator(places.ravel()).read(term), float).reshape(places.shape)
    values[~(np.abs(values) < 1e100)] = np.nan
    slack = 1e-9 * (1 + np.abs(values))
    assert not ((values < bounds.value[0] - slack) | (values > bounds.value[1] + slack)).any()
    rises, widths, slack = np.diff(values, axis=0), np.diff(places, axis=0), slack[1:] + slack[:-1]
    assert not ((rises < bounds.slope[0] * widths - slack) | (rises > bounds.slope[1] * widths + slack)).any()
