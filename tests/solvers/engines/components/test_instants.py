"""Work and failures that fall on one instant, against a walk through every state in whole years."""

import collections
import math

import numpy as np
import pytest

import smod
from smod.solvers.engines.selection import engine_for

SAFE = "life shifted(law = weibull(shape = 2, scale = 300), by = 800); repair perfect cost 50"
YEARS = 400


def plant(*units, top="setup cost 1"):
    return smod.loads("\n".join([top, *(f"component u{n} {{ {lines} }}" for n, lines in enumerate(units))]))


def near(value, tolerance=1e-10):
    return pytest.approx(value, rel=tolerance, abs=0)


def simulated_cost(model, times):
    """Of histories that chance has no part in."""
    study = engine_for(model._problem).simulator(0)._study(600)
    return [rows[5].mean() for rows in study.samples(times, 4, np.random.default_rng(0))]


def walk(lives, age=None, every=None, service=None):
    """The chance of a planned stop in each year. A state is the years since the renewal and since any work."""
    states, stops = {(0, 0): 1.0}, []
    for year in range(1, YEARS + 1):
        moved, states, stop = states, collections.Counter(), 0.0
        for (old, worn), mass in moved.items():
            fails = lives.count(worn + 1) / sum(life > worn for life in lives)
            for state, chance in (((0, 0), mass * fails), ((old + 1, worn + 1), mass * (1 - fails))):
                renews = state[0] == age or (every and year % every == 0)
                stop += chance * bool(renews or state[0] == service)
                if chance:
                    states[(0, 0) if renews else (service, 0) if state[0] == service else state] += chance
        stops.append(stop)
    return np.array(stops)


def written(year, lives, age=None, every=None, service=None):
    lines = {"replace at age {}": age, "replace every {}": every, "service after [{}]": service}
    work = [line.format(f"{value} * {year}") for line, value in lines.items() if value]
    return "; ".join([f"life empirical(times = {[round(life * year, 9) for life in lives]})", *work])


@pytest.mark.parametrize("year", [1, 0.1, 0.7])
@pytest.mark.parametrize(
    "units",
    [
        [([1, 2, 5], 3), ([1, 2, 5], 3)],
        [([2, 6], 4), ([3, 9], 6), ([1, 3, 4], 3)],
        [([2, 6], 4), ([9], None, 6)],
        [([2, 4, 8], 6, None, 3), ([1, 5], 2), ([7], 5)],
        [([1, 2, 5], 3, 12), ([2, 3, 9], 4, 10, 1)],
        [([3], 3), ([4], 3)],
        [([2, 3], None, None, 2), ([4], 3, 10)],
    ],
)
def test_lives_in_whole_years(units, year):
    stops = 1 - np.prod([1 - walk(*unit) for unit in units], axis=0)
    lines, years = [written(year, *unit) for unit in units], np.arange(1, YEARS + 1)
    assert plant(*lines).solve().cost_rate == near(stops[-60:].mean() / year)
    assert plant(*lines).transient(year * years[:13]).cost == pytest.approx(stops[:13].cumsum(), rel=1e-10)
    discounted = plant(*lines, top=f"setup cost 1; discount 0.1 / {year}")
    assert discounted.solve().cost_rate == near(0.1 / year * stops @ np.exp(-0.1 * years))


def test_units_that_cannot_fail_stay_in_step():
    lines = f"{SAFE}; replace at age 800 cost 10"
    assert plant(lines, lines, top="setup cost 100").solve().cost_rate == near(0.15)
    assert plant(lines, f"{SAFE}; replace every 1200").solve().cost_breakdown["setup"] == near(4 / 2400)
    slow = plant(lines, lines, top="setup cost 100; discount 1e-12")
    assert slow.solve().cost_rate == near(120e-12 / math.expm1(800e-12))
    later = f"{SAFE}; replace at age 801"
    apart = plant(later, later).solve()
    assert apart.cost_breakdown["setup"] == near(apart.preventive_rate)


def test_units_that_start_in_step_drift_apart():
    lines, kept = "life weibull(shape = 2, scale = 100); replace at age 50", math.exp(-0.25)
    both, one = (plant(*[lines] * count, top="setup cost 1; discount 0.01") for count in (2, 1))
    ratio = kept**2 * math.exp(-0.5)
    assert both.solve().cost_rate == near(2 * one.solve().cost_rate - 0.01 * ratio / (1 - ratio))
    assert plant(lines, lines).transient(50).cost[0] == near(1 - (1 - kept) ** 2)


def test_the_first_line_that_is_due_applies():
    life, age, every = "life weibull(shape = 2, scale = 100)", "replace at age 50 cost 1", "replace every 100 cost 5"
    first, second = (plant(f"{life}; {a}; {b}", top="").solve().cost_rate for a, b in ((age, every), (every, age)))
    assert second - first == near(4 * math.exp(-0.5) / 100, 1e-8)


def test_a_failure_comes_first_whatever_the_rounding():
    model = plant("life 3 * 0.1; repair perfect cost 1; replace at age 0.3", top="")
    assert (model.solve().cost_rate, model.solve().mttf) == (near(1 / 0.3), near(0.3))
    found = plant("life empirical(times = [0.1, 5]); replace every 0.1", top="").transient([0.3, 0.7])
    assert found.reliability == (near(2**-3), near(2**-7))


def test_work_at_one_instant_on_one_unit():
    lines = "life weibull(shape = 2, scale = 100); repair minimal; service after [0, 4, 0]; replace at age 10"
    assert plant(lines).solve().cost_rate == near(0.2)
    assert plant(lines).transient(10).cost[0] == 3
    assert simulated_cost(plant(lines), [10]) == [3]
    expected = 0.1 * (1 + (math.exp(-0.4) + math.exp(-1)) / (1 - math.exp(-1)))
    assert plant(lines, top="setup cost 1; discount 0.1").solve().cost_rate == near(expected)


@pytest.mark.parametrize(("first", "second", "rate"), [(800, 0, 1 / 1600), (0, 800, 1 / 800)])
def test_the_first_unit_pays_where_work_takes_time(first, second, rate):
    model = plant(*(f"{SAFE}; replace at age 800 duration {time}" for time in (first, second)))
    assert model.solve().cost_rate == near(rate)
    assert simulated_cost(model, [16_100, 160_100]) == near([16_000 * rate, 160_000 * rate])


def test_shared_stops_against_simulation():
    model = plant(f"{written(0.1, [1, 2, 5], 3)} duration 0.2", written(0.1, [2, 6], 4), f"{SAFE}; replace every 0.6")
    outcome = engine_for(model._problem).simulator(0).estimate(["cost_rate"], ["cost_rate"], 0.01, 600, lambda _: None)
    estimate = outcome.estimates["cost_rate"]
    assert model.solve().cost_rate == pytest.approx(estimate.value, abs=4 * estimate.error)
