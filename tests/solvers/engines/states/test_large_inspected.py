"""Inspected models too large for their kernels to be formed, against small equivalents and renewal sums."""

import math

import forced
import numpy as np
import pytest
import scipy.stats
from oracle import close_to

import smod

MEASURES = ["unavailability", "failure_rate", "inspection_rate", "cost_rate", "mttf"]


def assert_same(solution, expected):
    assert solution.error <= 1e-8
    assert dict(solution.measures) == close_to(dict(expected.measures), solution.error + expected.error)


def wear(levels, threshold, policy, healing=0):
    return smod.loads(f"""
        var x in 0..{levels} = 0
        down when x == {levels}
        x < {levels} -> x += 1 rate 1
        x > 0 -> x -= 1 rate {healing}
        {policy}
        preventive when x >= {threshold} {{ duration 5; restart 0.9: x = 0 | else: x = 15 }}
        corrective {{ duration 100 }}
    """)


@pytest.mark.parametrize(("interval", "threshold"), [(1, 49970), (300, 49800)])
def test_fifty_thousand_levels_of_wear(interval, threshold):
    """Far from the start, an inspection sees each level with chance 1 / interval (Blackwell's theorem)."""
    solution = smod.loads(f"""
        var x in 0..50000 = 0
        down when x == 50000
        x < 50000 -> x += 1 rate 1
        inspect every {interval}
        preventive when x >= {threshold} {{ duration 5 }}
        corrective {{ duration 100 }}
    """).solve(["unavailability", "failure_rate", "inspection_rate"])
    levels = np.arange(threshold - 2000, threshold)
    seen = scipy.stats.poisson.pmf(levels[:, None], interval * np.arange(1, 400)).sum(axis=1)
    seen = seen if interval > 1 else np.ones(len(levels))
    failing = seen @ scipy.stats.poisson.sf(49999 - levels, interval)
    passed = np.arange(threshold, 50000)
    working = threshold + sum(seen @ scipy.stats.poisson.sf(level - levels, interval) for level in passed)
    stopped = 5 + 95 * failing
    assert solution.unavailability == close_to(stopped / (working + stopped), 1e-9)
    assert solution.failure_rate == close_to(failing / (working + stopped), 1e-9)


@pytest.mark.parametrize("healing", [0, 0.5])
@pytest.mark.parametrize(
    "policy",
    [
        "inspect every 3 cost x",
        "inspect every 120 cost x",
        "inspect every 1 + (60 - x) / 4 cost x",
        "inspect every gamma(mean = 10, sd = 5) cost 1",
        "inspect every lognormal(mean = 10, sd = 20) cost 1",
        "inspect every 20 cost x; preventive at age 55 { duration 1 }",
        "preventive at age weibull(shape = 3, scale = 100) { duration 1 }",
    ],
)
def test_long_wear_agrees_with_its_explicit_kernel(policy, healing):
    model = wear(60, 50, policy, healing)
    expected, solution = forced.solve(model, MEASURES), forced.solve(model, MEASURES, matrix_free=True)
    assert ("GMRES" if healing else "substitution") in solution.method
    assert_same(solution, expected)


@pytest.mark.parametrize("mending", [0, 0.3])
@pytest.mark.parametrize("policy", ["2", "weibull(shape = 2, scale = 3)", "2; preventive at age 5 { duration 1 }"])
def test_boolean_units_agree_with_their_count(policy, mending):
    rules = f"""
        down when failed > 7
        inspect every {policy}
        preventive when failed >= 4 {{ duration failed / 10; cost 1 }}
        corrective {{ duration 3 }}
    """
    units = f"""
        var ok[1..9] = true
        let failed = count(not ok[i] for i in 1..9)
        for i in 1..9 {{
          ok[i] -> ok[i] = false rate 0.01
          not ok[i] -> ok[i] = true rate {mending}
        }}
    """
    counted = f"""
        var failed in 0..9 = 0
        failed < 9 -> failed += 1 rate (9 - failed) * 0.01
        failed > 0 -> failed -= 1 rate failed * {mending}
    """
    assert_same(smod.loads(units + rules).solve(MEASURES), smod.loads(counted + rules).solve(MEASURES))


@pytest.mark.parametrize(("birth", "death"), [(2, 1), (1, 1)])
def test_a_hidden_failure_after_a_long_random_walk(birth, death):
    """The walk is so long that it ends at a uniform moment of an interval."""
    levels = 20000 if birth > death else 3000
    solution = smod.loads(f"""
        var x in 0..{levels} = 0
        down when x == {levels}
        x < {levels} -> x += 1 rate {birth}
        x > 0 and x < {levels} -> x -= 1 rate {death}
        inspect every 4
        preventive when x == {levels} {{ duration 5 }}
    """).solve(["unavailability", "mttf"])
    life = levels - 1 if birth > death else math.comb(levels + 1, 2)
    assert solution.error <= 1e-8
    assert [solution.unavailability, solution.mttf] == close_to([7 / (life + 7), life], solution.error)


@pytest.mark.parametrize("threshold", [1, 3000])
def test_intervals_that_span_thousands_of_failures(threshold):
    """Each unit fails on its own, so the number failed at each inspection is binomial."""
    units, interval = 6000, 0.35
    solution = smod.load("k_out_of_n", n=units, q=threshold, c=interval).solve()
    chances = -np.expm1(-interval * np.arange(8))
    inspections = scipy.stats.binom.cdf(threshold - 1, units, chances).sum()
    # By Wald's identity, each interval takes the same share of the units that work at its start.
    counts = np.arange(threshold)
    working = sum(scipy.stats.binom.pmf(counts, units, chance) @ (units - counts) for chance in chances)
    stopped = (working * chances[1] + 1) / 1000
    assert solution.availability == close_to(inspections * interval / (inspections * interval + stopped), 1e-9)
    assert solution.mttf == math.inf
    assert "beyond the range" in solution.notes[-1]


@pytest.mark.parametrize(
    "policy", ["inspect every 1500", "inspect every 900 + 10 * x", "inspect every 5000", "inspect every 12"]
)
def test_trimming_the_profiles_changes_nothing(policy):
    text = f"""
        var x in 0..60 = 0
        down when x == 60
        x < 60 -> x += 1 rate 1 / (1 + x)
        {policy}
        preventive when x >= 50 {{ duration 5 }}
        corrective {{ duration 100 }}
    """
    model = smod.loads(text)
    expected, solution = forced.solve(model, MEASURES), forced.solve(model, MEASURES, matrix_free=True)
    assert "substitution" in solution.method
    assert_same(solution, expected)


def test_a_restart_that_every_state_leads_to():
    """Next to no time is spent beyond level 400, so the long chain must agree with a short one."""
    text = """
        param n = 400
        var x in 0..n = 0
        down when x == n
        x < n -> x += 1 rate 2
        x > 0 -> x -= 1 rate 0.5
        inspect every 20 cost 1
        preventive when x >= 100 { duration 1; cost 10 }
        corrective { duration 10 }
    """
    names = ["unavailability", "cost_rate"]
    solution = smod.loads(text, n=8000).solve()
    expected = smod.loads(text).solve(names)
    assert {name: solution.measures[name] for name in names} == close_to(dict(expected.measures), 1e-8)
    assert (solution.failure_rate, solution.mttf) == (0, math.inf)
