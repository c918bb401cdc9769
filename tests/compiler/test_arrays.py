"""The array evaluator gives what the scalar one gives, state by state."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from smod.compiler.expressions import terms
from smod.compiler.expressions.arrays import Evaluator
from smod.compiler.expressions.values import Values
from smod.compiler.lowering.statements import lower
from smod.statelang.checking.checker import check
from smod.statelang.parsing.parser import parse
from smod.statelang.source import Source

DECLARATIONS = "var x in -2..3 = 0; var y in 0..3 = 0; param c[i in 0..2] = i / 4; let d[i in 0..2] = i * y"
COLUMNS = np.array([(x, y) for x in range(-2, 4) for y in range(4)], float).T
NUMBERS = [
    *("(N + N)", "(N - N)", "(N * N)", "(N / N)", "(I % I)", "(I ^ x)", "-N", "abs(N)", "min(N, N)", "max(N, N)"),
    *(
        "sqrt(I)",
        "log(I)",
        "exp(I)",
        "floor(I / 10 * 5)",
        "ceil(I / 3)",
        "binomial(I, I)",
        "c[I]",
        "d[I]",
        "(N if C else N)",
    ),
    "count(C for i# in 1..2)",
]
CONDITIONS = [
    "(I < I)",
    "(I / 10 * 3 == 0.3)",
    "(I / I >= I)",
    "(I != I)",
    "(not C)",
    "(C and C)",
    "(C or C)",
    "(C == C)",
    "(C if C else C)",
]
WHOLE = ["x", "y", "2", "0", "(x + y)", "(y - 1)"]


def expression(random, kind, depth):
    if kind == "I" or (kind == "N" and depth <= 0):
        return random.choice(WHOLE)
    form = random.choice(NUMBERS if kind == "N" else CONDITIONS[: None if depth > 0 else 4]).replace("#", str(depth))
    return "".join(expression(random, sign, depth - 1) if sign in "NIC" else sign for sign in form)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.randoms(use_true_random=True))
def test_arrays_agree_with_scalars(random):
    written = expression(random, random.choice("NC"), 3)
    text = f"{DECLARATIONS}; measure m = {written}"
    program = lower(check(parse(Source("test", text))), {})
    term, values = program.measures["m"], Values(program.parameters, {})

    def at(state):
        bound = terms.substitute(
            term, lambda leaf: terms.constant(int(state[leaf.data])) if leaf.reads_state else leaf, {}
        )
        return float(values.scalar(bound))

    computed = Evaluator(COLUMNS.__getitem__, COLUMNS.shape[1], values).read(term)
    np.testing.assert_allclose(computed, [at(state) for state in COLUMNS.T], rtol=1e-12, atol=1e-12, err_msg=written)
