import json
import math
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.stats

import smod

A1, A2 = np.array([[-1.0, 1], [0, -2]]), np.array([0, 2.0])


def test_every_public_name_exists():
    assert all(getattr(smod, name) for name in smod.__all__)


def test_set_leaves_the_model_as_it_was():
    model = smod.load("repairable")
    assert (model.set(n=5).check().states, model.check().states) == (6, 4)
    assert smod.loads(model.source, n=5).solve().measures == smod.load("repairable", n=5).solve().measures


def test_a_missing_model_gets_a_suggestion():
    with pytest.raises(smod.InputError, match="did you mean 'pump'"):
        smod.load("pmup")


def test_results_pickle_and_are_strict_json():
    solution = pickle.loads(pickle.dumps(smod.load("k_out_of_n", c=0).solve()))
    assert solution.inspection_rate == math.inf
    assert json.loads(json.dumps(solution.to_dict(), allow_nan=False))["measures"]["inspection_rate"] == "inf"
    assert sum(share.probability for share in solution.stationary()) == pytest.approx(1)


def test_graph():
    graph = smod.load("pump").graph()
    assert sorted(kind for _, kind in graph.nodes(data="kind")) == ["down"] * 2 + ["maintenance"] * 3 + ["up"] * 3
    assert graph["good"]["worn"][0]["rate"] == 0.002
    restart = graph["corrective: leaking"]["worn"][0]
    assert (restart["probability"], restart["law"]) == (0.4, "24")


def test_blocks():
    blocks = smod.from_blocks(A1, A2, interval=[0.5, 2], corrective_restart=[0.75, 0.25]).blocks()
    np.testing.assert_array_equal(blocks.A1.toarray(), A1)
    np.testing.assert_array_equal(blocks.A2.toarray()[:, 0], A2)
    np.testing.assert_allclose(
        blocks.b.toarray(), [scipy.linalg.expm(A1 * 0.5)[0], scipy.linalg.expm(A1 * 2)[1]], atol=1e-14
    )
    assert blocks.m["corrective: down0", "up1"] == 0.25
    again = smod.from_blocks(blocks.A1, blocks.A2, corrective_duration=0.5)
    assert again.solve().availability == pytest.approx(0.75)


def test_blocks_pass_through_vanishing_states():
    blocks = smod.loads("up a, b, c; down d; a -> b rate 4; b -> 0.75: c | else: d immediately").blocks()
    assert (blocks.A1.rows, blocks.A1["a", "c"], blocks.A2["a", "d"]) == (("a", "c"), 3, 1)


@pytest.mark.parametrize("when", [["worn"], "worn", 1, np.array([1]), [False, True], np.array([False, True])])
def test_from_blocks_with_scipy_laws(when):
    model = smod.from_blocks(
        A1,
        A2,
        up=["position", "worn"],
        interval=[scipy.stats.expon(scale=0.5), 1],
        preventive_when=when,
        corrective_duration=scipy.stats.gamma(2, scale=0.5),
    )
    # A cycle is up for 1 + 1/4, and half of the cycles end in a repair of mean 1.
    assert model.solve().availability == pytest.approx(1.25 / 1.75, rel=1e-8)


def test_from_large_sparse_blocks():
    rates = scipy.sparse.eye_array(400, k=1) - scipy.sparse.eye_array(400)
    exits = -rates.sum(axis=1)
    assert smod.from_blocks(rates, exits, corrective_duration=100).solve().availability == pytest.approx(0.8)
    with pytest.raises(smod.InputError, match=r"the row of 'up399' .* sums to 1,"):
        smod.from_blocks(rates, 2 * exits)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A2": [0, 1]}, "sums to -1"),
        ({"A2": [0, 1, 1]}, "has shape"),
        ({"A1": 1}, "has shape"),
        ({"A1": [[1], [1, 2]]}, "not an array"),
        ({"A2": [0, math.nan]}, "nan"),
        ({"up": ["a"]}, "must name the 2"),
        ({"interval": [1, 2, 3]}, "3 values for 2"),
        ({"preventive_when": [2]}, "no up state"),
        ({"preventive_when": [True]}, "1 flags for 2"),
        ({"corrective_restart": [0.5, 0.4]}, "sum to 0.9"),
    ],
)
def test_from_blocks_refuses(changes, message):
    with pytest.raises(smod.InputError, match=message):
        smod.from_blocks(**{"A1": A1, "A2": A2, **changes})


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("1..3", [1, 2, 3]),
        ("5..1:-2", [5, 3, 1]),
        ("0.1..0.3:0.1", [0.1, 0.2, 0.3]),
        ("1..2@3", [1, 1.5, 2]),
        ("0.01..1@3log", [0.01, 0.1, 1]),
        ("1,1/4", [1, 0.25]),
        (np.linspace(1, 2, 2), [1, 2]),
        (2, [2]),
    ],
)
def test_grids(values, expected):
    rows = smod.load("repairable", n=1, k=1, mu=1).sweep({"lam": values}).rows
    assert [row.parameters["lam"] for row in rows] == expected
    assert [row.measures["availability"] for row in rows] == pytest.approx([1 / (1 + lam) for lam in expected])


def test_a_range_reads_the_ones_before_it():
    rows = smod.load("repairable").sweep({"n": "1..3", "k": "1..n-1"}).rows
    assert [tuple(row.parameters.values()) for row in rows] == [(2, 1), (3, 1), (3, 2)]


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"lam": "3..1"}, "no points"),
        ({"lam": "0.1..0.5"}, "no step"),
        ({"lam": "1..2:0"}, "is 0"),
        ({"lam": "0..1@3log"}, "positive"),
        ({"lam": "1..inf"}, "finite"),
        ({"lam": "1..10^9"}, "limit"),
        ({"lam": "1..100", "mu": "1..100000"}, "limit"),
        ({"lamb": "1..2"}, "did you mean 'lam'"),
    ],
)
def test_sweep_refuses(over, message):
    with pytest.raises(smod.InputError, match=message):
        smod.load("repairable").sweep(over)
