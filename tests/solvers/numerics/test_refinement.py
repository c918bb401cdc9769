import math

import numpy as np
import pytest

from smod.solvers.numerics.refinement import Convergence, MeshLimitError, above_tolerance, refine


def trapezoids(cells):
    places = np.linspace(0, 1, cells + 1)
    return np.trapezoid(np.exp(places), places)


def test_it_stops_at_the_first_mesh_within_the_tolerance():
    refined = refine(trapezoids, 2 ** np.arange(20), Convergence(4, 8), 1e-6)
    assert abs(refined.result / (math.e - 1) - 1) < refined.error <= 1e-6
    assert len(refined.history) == 10  # the change to n cells is 1 / (4 n^2)


@pytest.mark.parametrize("gain", [1.25, 1.5, 2, 10])
def test_the_error_covers_the_slowest_convergence_declared(gain):
    refined = refine(lambda level: 1 + gain**-level, range(200), Convergence(gain), 1e-4)
    assert 1 - 1 / refined.result <= refined.error * (1 + 1e-9) <= 1e-4


def test_two_meshes_that_agree_by_chance_are_not_believed():
    values = [2, 1.1, 1.1, 1.001, 1, 1, 1, 1]
    assert refine(values.__getitem__, range(8), Convergence(most_gain=8), 1e-6).result == 1


def test_values_that_are_zero_infinite_or_undefined():
    coarse, fine = [0, math.inf, 1, 1, math.inf, math.nan], [0, math.inf, 0, math.inf, 1, math.nan]
    assert Convergence(rounding=1e-12).errors([coarse, fine]).tolist() == [1e-12] * 2 + [math.inf] * 4


def test_a_limit_on_the_mesh_leaves_the_error_as_it_stands():
    def solve(cells):
        if cells > 4:
            raise MeshLimitError
        return {"area": trapezoids(cells)}

    refined = refine(solve, [1, 2, 4, 8], Convergence(), 1e-9, values=lambda result: [result["area"]])
    assert refined.error == pytest.approx(trapezoids(2) / trapezoids(4) - 1)
    with pytest.raises(MeshLimitError):
        refine(solve, [4, 8], Convergence(), 1e-9)


def test_the_caller_may_settle_for_less():
    refined = refine(trapezoids, range(1, 99), Convergence(), 1e-9, good_enough=lambda now: len(now.history) == 4)
    assert refined.result == trapezoids(4)


def test_the_refusal_offers_a_tolerance_that_would_pass():
    refusal = above_tolerance("mttf", 3e-5, 1e-6, otherwise="simulate")
    assert "the error of mttf may be 3e-05, above the tolerance of 1e-06" in str(refusal)
    assert refusal.fix == "accept that with --tolerance 6e-05, or simulate"
