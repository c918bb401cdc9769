"""Grouping against the enumeration of every partition and every choice of multiples."""

import itertools
import json
import math
import random

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import smod
from smod._cli.main import run

FORMS = {
    "common": ("decide T in [0, inf] = 1", "T"),
    "multiples": ("decide tau in [0, inf] = 1; decide k[1..n] in 1..K = 1", "k[i] * tau"),
    "own": ("decide T[1..n] in [0, inf] = 1", "T[i]"),
    "groups": ("decide T[1..m] in [0, inf] = 1; decide g[1..n] in 1..m = 1", "T[g[i]]"),
}


def units_of(seed, count, unit=1):
    """Shape, scale, and the costs of a repair and of a replacement."""
    draw = random.Random(seed)
    return [
        (round(draw.uniform(1.5, 4), 2), round(400 * 12 ** draw.random()) * unit, *draw.sample(range(100, 2000), 2))
        for _ in range(count)
    ]


def model_of(units, setup, form, repair="minimal", more="", **settings):
    decisions, period = FORMS[form]
    columns = zip(("beta", "eta", "Cc", "Cp"), zip(*units, strict=True), strict=True)
    return smod.loads(f"""
        param n = {len(units)}; param K = 6; param m = 3
        {"; ".join(f"param {name}[1..n] = {list(values)}" for name, values in columns)}
        {decisions}
        for i in 1..n {{ component part[i] {{
          life weibull(shape = beta[i], scale = eta[i]); repair {repair} cost Cc[i]
          replace every {period} cost Cp[i] }} }}
        setup cost {setup}; minimize cost_rate; {more}""").set(settings)


def own_cost(unit, period):
    shape, scale, repair, replacement = unit
    return (replacement + repair * (period / scale) ** shape) / period


def share(multiples):
    instants = np.arange(math.lcm(*multiples))
    return np.any([instants % k == 0 for k in multiples], axis=0).mean()


def least_cost(units, setup, multiples):
    stop = setup * share(multiples)

    def cost(log):
        return stop / math.exp(log) + sum(own_cost(u, k * math.exp(log)) for u, k in zip(units, multiples, strict=True))

    return minimize_scalar(cost, bounds=(2, 11), method="bounded", options={"xatol": 1e-7}).fun


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for place in range(len(rest)):
            yield [*rest[:place], [items[0], *rest[place]], *rest[place + 1 :]]


@pytest.mark.parametrize(("seed", "setup"), [(0, 20), (1, 150), (2, 900), (3, 0)])
def test_multiples_match_enumeration(seed, setup):
    units = units_of(seed, 4)
    expected = min(least_cost(units, setup, ks) for ks in itertools.product(range(1, 7), repeat=4))
    best = model_of(units, setup, "multiples").optimize()
    assert best.cost_rate == pytest.approx(expected, rel=1e-10)
    assert "branch and bound" in best.search
    assert "costs less than" in best.notes[-1]


@pytest.mark.parametrize(("seed", "setup"), [(4, 30), (5, 200), (6, 1500)])
def test_schemes_match_enumeration(seed, setup):
    units = units_of(seed, 7)
    subsets = (subset for size in range(1, 8) for subset in itertools.combinations(units, size))
    costs = {subset: least_cost(subset, setup, [1] * len(subset)) for subset in subsets}
    totals = [(sum(costs[tuple(group)] for group in groups), len(groups)) for groups in partitions(units)]
    found = model_of(units, setup, "common").group()
    rates = {name: scheme.cost_rate for name, scheme in found.schemes.items()}
    assert rates["separate"] == pytest.approx(sum(costs[unit,] for unit in units), rel=1e-10)
    assert rates["single"] == pytest.approx(costs[tuple(units)], rel=1e-10)
    assert rates["direct"] == pytest.approx(min(totals)[0], rel=1e-10)
    multiples = list(found.schemes["indirect"].multiples.values())
    assert rates["indirect"] == pytest.approx(least_cost(units, setup, multiples), rel=1e-10)
    periods = np.geomspace(50, 50_000, 200_001)
    later = sum(np.minimum.accumulate(own_cost(unit, periods)[::-1])[::-1] for unit in units)
    assert found.lower_bound == pytest.approx((setup / periods + later).min(), rel=1e-8)

    assert model_of(units, setup, "common").optimize().cost_rate == pytest.approx(rates["single"], rel=1e-10)
    assert model_of(units, setup, "own").optimize().cost_rate == pytest.approx(min(rates.values()), rel=1e-10)
    in_two = model_of(units, setup, "groups", m=2).optimize()
    assert found.lower_bound <= in_two.cost_rate <= min(cost for cost, size in totals if size <= 2) * (1 + 1e-10)
    assert "grouping" in in_two.search


def test_empty_stops_are_not_charged():
    units = [(3, 2000, 1000, 2000), (3, 3000, 1000, 2000)]
    best = model_of(units, 30, "multiples").optimize()
    assert best.decisions["k"] == [2, 3]
    assert best.cost_breakdown["setup"] == pytest.approx(30 * 4 / 6 / best.decisions["tau"], rel=1e-12)


def test_set_decisions_and_constraints_hold():
    units = units_of(7, 3)
    model = model_of(units, 100, "multiples")
    every = list(itertools.product(range(1, 7), repeat=3))
    expected = min(least_cost(units, 100, ks) for ks in every if ks[1] == 5)
    assert model.set({"k[2]": 5}).optimize().cost_rate == pytest.approx(expected, rel=1e-10)
    at_300 = (100 * share(ks) / 300 + sum(own_cost(u, 300 * k) for u, k in zip(units, ks, strict=True)) for ks in every)
    assert model.set(tau=300).optimize().cost_rate == pytest.approx(min(at_300), rel=1e-12)
    assert model_of(units, 100, "common", more="require T <= 100").optimize().decisions["T"] == pytest.approx(100)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_time_unit_does_not_matter(unit):
    usual, scaled = (model_of(units_of(8, 5, factor), 80, "own").group() for factor in (1, unit))
    for name, scheme in usual.schemes.items():
        assert scaled.schemes[name].cost_rate * unit == pytest.approx(scheme.cost_rate, rel=1e-10)
    assert scaled.schemes["indirect"].multiples == usual.schemes["indirect"].multiples


def test_a_unit_that_does_not_age_is_never_replaced():
    found = model_of([*units_of(9, 2), (1, 1000, 500, 100)], 50, "own").group()
    assert [found.schemes[name].periods["part[3]"] for name in ("separate", "direct", "indirect")] == [math.inf] * 3
    assert model_of([(1, 1000, 500, 100)] * 2, 50, "multiples").optimize().decisions["tau"] == math.inf


def test_block_replacement_matches_a_plain_search():
    model = model_of([(3, 1000, 900, 60), (2.5, 1500, 2000, 150)], 40, "common", "perfect")
    plain = minimize_scalar(lambda period: model.set(T=period).solve().cost_rate, bounds=(200, 900), method="bounded")
    assert model.optimize().cost_rate == pytest.approx(plain.fun, rel=1e-7)


def test_fifty_units():
    units = units_of(10, 50)
    found = model_of(units, 500, "own").group()
    best = model_of(units, 500, "multiples", K=16).optimize()
    assert best.cost_rate == pytest.approx(least_cost(units, 500, best.decisions["k"]), rel=1e-10)
    assert found.lower_bound < found.schemes["indirect"].cost_rate <= best.cost_rate * (1 + 1e-10)
    assert found.schemes["direct"].cost_rate < found.schemes["single"].cost_rate
    assert not found.notes


def test_the_crane_on_its_own_has_the_published_periods():
    periods = smod.load("crane").group().schemes["separate"].periods
    assert periods == pytest.approx({"hoist": 1520.5856, "slewing": 1649.7923}, rel=1e-7)


def test_command(capsys):
    assert run(["group", "grouping", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["schemes"][found["best"]]["cost_rate"] == pytest.approx(smod.load("grouping").optimize().cost_rate)
    assert run(["group", "pump"]) == 2
    assert run(["group", "age_replacement"]) == 1
    assert "does not keep to a calendar" in capsys.readouterr().err
