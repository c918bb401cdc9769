"""Results as Jupyter shows them and as pandas takes them, and the lexer."""

import html.parser
import sys
from unittest import mock

import pandas as pd
import pygments.lexers
import pytest
from IPython.core.formatters import DisplayFormatter
from pygments.token import Comment, Error, Keyword, Name

import smod

LIVES = [120, 340, 410, 560, 620, 790, 850, 1100]


class Parsed(html.parser.HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


def shown(value):
    return DisplayFormatter().format(value)[0]


RESULTS = {
    "check": lambda: smod.load("pump").check(),
    "solve": lambda: smod.load("repairable").solve(),
    "optimize": lambda: smod.load("k_out_of_n").optimize(),
    "sweep": lambda: smod.load("repairable").sweep({"n": "2..4"}),
    "transient": lambda: smod.load("repairable").transient([10, 100]),
    "sensitivity": lambda: smod.load("repairable").sensitivity(),
    "simulate": lambda: smod.load("twin").simulate(tolerance=0.2),
    "verify": lambda: smod.load("twin").verify(smod.load("twin").solve(), tolerance=0.2),
    "front": lambda: smod.load("mission").front(),
    "group": lambda: smod.load("grouping").group(),
    "fit": lambda: smod.fit(LIVES, law="weibull"),
    "matrix": lambda: smod.load("pump").blocks().A1,
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_notebook_shows_the_words_and_figures_of_the_terminal(name):
    result = RESULTS[name]()
    page = Parsed(shown(result)["text/html"])
    assert "table" in page.tags
    assert "".join(page.text.split()) == "".join(repr(result).split())
    if name != "check":
        frame = result.to_pandas()
        assert len(frame)
        assert not frame.select_dtypes("number").empty


def test_a_sweep_keeps_all_its_digits_in_pandas():
    frame = smod.load("repairable", n=1, k=1).sweep({"lam": [0.1, 0.3]}, "availability").to_pandas()
    pd.testing.assert_frame_equal(frame, pd.DataFrame({"lam": [0.1, 0.3], "availability": [0.5, 0.25]}), rtol=1e-14)


def test_a_matrix_is_labelled_by_states():
    assert smod.load("pump").blocks().A2.to_pandas().loc["critical", "leaking"] == 0.015


def test_without_pandas_the_error_says_what_to_install():
    solution = smod.load("repairable").solve()
    with mock.patch.dict(sys.modules, pandas=None), pytest.raises(smod.InputError, match="pip install pandas"):
        solution.to_pandas()


def test_a_long_table_is_shortened():
    page = Parsed(shown(smod.load("repairable").transient("0..100@101"))["text/html"])
    assert page.tags.count("tr") == 62
    assert "41 more rows" in page.text


def test_a_model_shows_its_text_as_text_and_its_diagram():
    text = "# <script>alert(1)</script> & $x$\nparam lam = 1\nup a\ndown b\na -> b rate lam\nb -> a rate 2\n"
    page = Parsed(shown(smod.loads(text, lam=3))["text/html"])
    assert text.strip() in page.text
    assert "lam=3" in page.text
    assert "img" in page.tags
    assert "script" not in page.tags


def test_a_model_that_cannot_be_explored_still_shows_its_text():
    page = Parsed(shown(smod.loads("var x in 0..1 = 0\ntrue -> x += 1 rate 1\ndown when x == 1"))["text/html"])
    assert "x += 1" in page.text


def test_a_formula_is_typeset():
    views = shown(smod.load("repairable", n=1, k=1).formula())
    assert views["text/latex"] in views["text/markdown"]
    assert r"\frac{\mu}{\lambda + \mu}" in views["text/latex"]


def kinds(text):
    return [(word, kind) for kind, word in pygments.lexers.get_lexer_by_name("smod").get_tokens(text) if word.strip()]


@pytest.mark.parametrize("name", smod.examples())
def test_the_lexer_knows_every_sign_and_loses_none(name):
    source = smod.load(name).source
    tokens = list(pygments.lexers.get_lexer_for_filename("model.smod").get_tokens(source))
    assert "".join(word for _, word in tokens) == source
    assert not [word for kind, word in tokens if kind is Error]


def test_the_lexer_tells_a_keyword_from_a_name_by_its_place():
    found = kinds("param rate = 1  # rate\nwear < 2 -> wear += 1 rate rate\ncorrective { duration repair }")
    assert [kind for word, kind in found if word == "rate"] == [Name.Variable, Keyword, Name]
    assert ("# rate", Comment.Single) in found
    assert {kind for word, kind in found if word in ("wear", "repair")} == {Name}
    assert ("duration", Keyword) in found


@pytest.mark.parametrize("make", [dict, pd.DataFrame])
def test_a_sweep_takes_its_rows_from_columns(make):
    rows = make({"site": ["north", "south"], "n": [1, 1], "lam": [0.3, float("nan")]})
    found = smod.load("repairable", k=1).sweep(rows=rows, measures=["availability"])
    assert [row.measures["availability"] for row in found.rows] == pytest.approx([0.25, 0.1 / 0.101], rel=1e-12)


@pytest.mark.parametrize("rows", [[1, 2], {"n": 3}, {"n": [3], "k": [1, 2]}])
def test_rows_that_are_no_table(rows):
    with pytest.raises(smod.InputError, match="not a table"):
        smod.load("repairable").sweep(rows=rows)
