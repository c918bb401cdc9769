import math

import numpy as np
import pytest

from smod.solvers.numerics.quadrature import DivergentError, edges_within, gauss_rule, integral, panels


def test_gauss_rule_is_exact_for_polynomials():
    points, weights = gauss_rule(np.array([-1.0, 0.5, 3.0]), 4)
    assert (points**7 * weights).sum() == pytest.approx((3**8 - 1) / 8, rel=1e-14)


def test_each_function_gets_its_own_digits():
    totals, error = integral(lambda x: np.array([np.exp(-x), 1e-200 * np.sqrt(x), 0 * x]), np.array([0, 4.0]))
    assert totals == pytest.approx([-math.expm1(-4), 1e-200 * 16 / 3, 0], rel=1e-12, abs=0)
    assert error < 1e-11


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-13])
def test_the_error_covers_a_corner_that_is_no_edge(tolerance):
    (total,), error = integral(lambda x: np.abs(x - 0.3), np.array([0, 1.0]), tolerance=tolerance)
    assert abs(total / 0.29 - 1) <= error + 1e-15 < 10 * tolerance


def test_the_panels_give_a_running_integral_and_a_rule():
    given = np.array([0, 0.7, 2, 30])
    pieces = panels(np.cos, given)
    assert np.isin(given, pieces.edges).all()
    assert pieces.running()[0] == pytest.approx(np.sin(pieces.edges), abs=1e-13)
    points, weights = gauss_rule(pieces.edges, 10)
    assert (np.cos(points) * weights).sum() == pytest.approx(math.sin(30), abs=1e-13)


def test_a_scale_spares_a_negligible_part():
    edges = np.array([0, 1.0])
    assert len(panels(np.sqrt, edges, scale=1e12).edges) == 3 < len(panels(np.sqrt, edges).edges)


@pytest.mark.parametrize("power", [-0.999, -0.5, 0, 2.5, 30])
def test_a_power_at_zero(power):
    (total,), error = integral(lambda x: x**power * (1 + x), np.array([0, 2.0]), power_at_zero=True)
    assert total == pytest.approx(2 ** (power + 1) / (power + 1) + 2 ** (power + 2) / (power + 2), rel=1e-12)
    assert error < 1e-11


@pytest.mark.parametrize("power", [-1, -1.5])
def test_a_power_that_has_no_integral(power):
    with pytest.raises(DivergentError):
        integral(lambda x: x**power, np.array([0, 2.0]), power_at_zero=True)


def test_edges_span_scales_far_apart():
    (total,), _ = integral(lambda x: np.exp(-x), edges_within(1e30, np.array([1e-3, math.inf])))
    assert total == pytest.approx(1, rel=1e-13)
