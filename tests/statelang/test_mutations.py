"""However a model is damaged, it is accepted or refused with a place, and never gives a traceback."""

import re

from hypothesis import given, settings
from hypothesis import strategies as st

import smod

MODELS = [
    re.findall(r"\d+\.\d+|\w+|\.\.|[-+<>=!]=|->|\n|\S", re.sub("#.*", "", smod.load(name).source))
    for name in smod.examples()
]
WORDS = sorted({word for model in MODELS for word in model} | {"inf", "age", "^", "%", "~", ";", "0", "-1", "1e308"})


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.randoms(use_true_random=True))
def test_mutation(random):
    words = list(random.choice(MODELS))
    for _ in range(random.randint(1, 2)):
        place = random.randrange(len(words))
        # A name for a name and a number for a number get past the parser.
        alike = [
            w
            for w in words
            if (w[0].isalpha(), w[0].isdigit()) == (words[place][0].isalpha(), words[place][0].isdigit())
        ]
        words[place : place + 1] = random.choice(
            [[], [random.choice(WORDS)], [words[place], random.choice(WORDS)], *[[random.choice(alike)]] * 3]
        )
    try:
        assert smod.loads(" ".join(words)).with_options(max_states=300).check().states >= 0
    except smod.InputError as error:
        assert error.line
        assert "^" in str(error)
