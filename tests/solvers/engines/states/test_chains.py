"""Plain Markov chains against closed forms and exact fractions."""

import math
from fractions import Fraction

import forced
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import close_to

import smod


def assert_within_error(solution, **expected):
    assert solution.error <= 1e-8
    assert {name: solution.measures[name] for name in expected} == close_to(expected, solution.error)


def birth_death(levels, birth, death, down):
    return smod.loads(f"""
        var x in 0..{levels} = 0
        down when {down}
        x < {levels} -> x += 1 rate {birth}
        x > 0 -> x -= 1 rate {death}
        measure level = x
    """)


def grid(dimensions, levels, birth, death):
    """Its measure singles out each axis, so that they are not lumped."""
    return smod.loads(f"""
        var x[1..{dimensions}] in 0..{levels} = 0
        down when x[1] == {levels}
        for i in 1..{dimensions} {{
          x[i] < {levels} -> x[i] += 1 rate {birth}
          x[i] > 0 -> x[i] -= 1 rate {death}
        }}
        measure weighted = sum(i * x[i] for i in 1..{dimensions})
    """)


def top_level(levels, birth, death):
    """The share of time at the top of a birth-death chain, and the mean time to get there."""
    weights = [(Fraction(birth) / death) ** level for level in range(levels + 1)]
    mttf = sum(sum(weights[: level + 1]) / (birth * weights[level]) for level in range(levels))
    return {"unavailability": float(weights[-1] / sum(weights)), "mttf": float(mttf)}


@pytest.mark.parametrize(("n", "lam"), [(3, Fraction(1, 1000)), (8, Fraction(1, 10**6)), (30, Fraction(1, 10**9))])
def test_parallel_units_keep_the_digits_of_a_tiny_unavailability(n, lam):
    weights = [math.perm(n, failed) * (10 * lam) ** failed for failed in range(n + 1)]
    down = weights[-1] / sum(weights)
    solution = smod.load("repairable", n=n, k=1, lam=str(lam)).solve()
    assert_within_error(
        solution,
        unavailability=float(down),
        failure_rate=float(down / 10),
        mean_down_time=10,
        mean_up_time=float((1 - down) / down * 10),
        mttf=float(sum(sum(weights[: i + 1]) / (weights[i] * (n - i) * lam) for i in range(n))),
    )
    assert solution.event_rates["mend"] == close_to(float((1 - 1 / sum(weights)) / 10))


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(st.integers(2, 9), st.integers(0, 10**6))
def test_rates_over_thirty_decades(size, seed):
    random = np.random.default_rng(seed)
    linked = (random.random((size, size)) < 0.3) | np.roll(np.eye(size, dtype=bool), 1, axis=1)
    rates = 10.0 ** random.integers(-15, 15, (size, size)) * (linked & ~np.eye(size, dtype=bool))
    lines = [f"x == {i} -> x = {j} rate {rates[i, j]:.0e}" for i, j in zip(*rates.nonzero(), strict=True)]
    solution = smod.loads("\n".join([f"var x in 0..{size - 1} = 0", f"down when x == {size - 1}", *lines])).solve()
    with mpmath.workdps(400):
        generator = mpmath.matrix(rates.tolist())
        generator -= mpmath.diag(generator * mpmath.ones(size, 1))
        mttf = mpmath.lu_solve(-generator[: size - 1, : size - 1], mpmath.ones(size - 1, 1))[0]
        generator[:, 0] = mpmath.ones(size, 1)
        law = mpmath.lu_solve(generator.T, mpmath.eye(size)[:, 0])
    assert_within_error(solution, unavailability=float(law[size - 1]), mttf=float(mttf))


@pytest.mark.parametrize("size", [2, 5000])
def test_a_periodic_ring(size):
    ring = smod.loads(f"var x in 1..{size} = 1\ndown when x == {size}\ntrue -> x = x % {size} + 1 rate 4")
    assert_within_error(ring.solve(), unavailability=1 / size, mttf=(size - 1) / 4)


def test_closed_classes_are_weighed_from_the_initial_state():
    solution = smod.loads("""
        up new, sound, weak
        down lost, mending
        new -> sound rate 1
        new -> weak rate 2
        new -> lost rate 1e-20
        weak -> mending rate 1e-30
        mending -> weak rate 1e-10
    """).solve()
    assert_within_error(solution, unavailability=1e-20, failure_rate=2e-30 / 3, mttf=math.inf)
    assert "3 closed classes" in solution.notes[0]


def test_an_absorbing_failure():
    solution = smod.loads("up a, b\ndown c\na -> b rate 2\nb -> a rate 5\nb -> c rate 1").solve()
    assert_within_error(solution, availability=0, unavailability=1, failure_rate=0, mttf=4)
    assert "down for good" in solution.notes[0]


def test_the_gamblers_ruin():
    walk = "var x in 0..3000 = 100\ndown when x == 0\n"
    walk += "x > 0 and x < 3000 -> x += 1 rate 2\nx > 0 and x < 3000 -> x -= 1 rate 1"
    assert_within_error(smod.loads(walk).solve(), unavailability=2.0**-100, mttf=math.inf)


@pytest.mark.parametrize(
    ("birth", "death", "down", "expected"),
    [
        (2, 1, "x == 100000", {"unavailability": 0.5, "level": 99999, "mttf": 99999}),
        (1, 2, "x >= 100", {"unavailability": 2.0**-100, "level": 1, "mttf": 2.0**101 - 102}),
        (1, 1, "x == 100000", {"unavailability": 1 / 100001, "level": 50000, "mttf": 100000 * 100001 / 2}),
    ],
)
def test_a_hundred_thousand_levels(birth, death, down, expected):
    assert_within_error(birth_death(100000, birth, death, down).solve(), **expected)


def test_two_wells_behind_a_barrier_beyond_floating_point():
    wells = birth_death(10000, "1 if x < 5000 else 2", "2 if x <= 5000 else 1", "x == 10000")
    solution = wells.solve()
    assert_within_error(solution, unavailability=0.25, level=5000, mttf=math.inf)
    assert "beyond the range" in solution.notes[0]


@pytest.mark.parametrize("shape", [(2, 60, 1, 1), (2, 60, 1, 3), (2, 60, 3, 1), (3, 12, 1, 1), (3, 15, 1, 100)])
def test_grids_by_elimination(shape):
    assert_within_error(grid(*shape).solve(), **top_level(*shape[1:]))


@pytest.mark.parametrize("shape", [(3, 30, 1, 1), (3, 20, 1, 30), (3, 20, 3, 1), (13, 1, 1, 1), (2, 60, 1, 1)])
def test_grids_by_iteration(shape):
    solution = forced.solve(grid(*shape), list(top_level(*shape[1:])), iterative=True)
    assert "iteration" in solution.method
    assert_within_error(solution, **top_level(*shape[1:]))


@pytest.mark.parametrize("units", [2, 16])
def test_two_clusters_joined_at_a_billionth(units):
    solution = smod.loads(f"""
        var ok[1..{units}] = true
        var calm = true
        down when not calm
        for i in 1..{units} {{
          ok[i] -> ok[i] = false rate i / 10
          not ok[i] -> ok[i] = true rate 1
        }}
        calm and ok[1] -> calm = false rate 1e-9
        not calm and ok[1] -> calm = true rate 2e-9
    """).solve()
    assert_within_error(solution, unavailability=1 / 3, mttf=1.1e9, failure_rate=2e-9 / 3.3)
