import math

import mpmath
import numpy as np
import pytest
from scipy.linalg import expm

from smod.solvers.numerics.uniformisation import Uniformised, poisson, poisson_window


@pytest.mark.parametrize("mean", [1e-20, 0.5, 7.0, 1e6 + 0.3])
def test_poisson_weights_keep_their_digits_and_the_window_holds_the_mass(mean):
    low, high = map(int, poisson_window(mean, 70))
    chances = poisson(mean, low, high)
    with mpmath.workdps(40):
        for count in {low, int(mean), int(mean) + 3}:
            exact = mpmath.exp(-mean) * mpmath.mpf(mean) ** count / mpmath.factorial(count)
            assert chances[count - low] == pytest.approx(float(exact), rel=1e-12, abs=0)


def test_a_column_of_means():
    means = np.array([[0.0], [0.25]])
    exact = [[math.exp(-mean) * mean**count / math.factorial(count) for count in range(20)] for mean in (0, 0.25)]
    assert poisson(means, 0, 20) == pytest.approx(np.array(exact), rel=1e-14, abs=0)


def test_the_series_is_the_exponential():
    rates, leak = np.array([[9, 2.0, 0], [1, 0, 3], [0, 0.5, 0]]), np.array([0, 0.2, 0])
    chain = Uniformised(rates, leak, margin=1.05)
    powers = [np.linalg.matrix_power(chain.jumps.toarray(), count) for count in range(80)]
    exact = expm(2 * (rates - np.diag(rates.sum(axis=1) + leak)))
    assert np.tensordot(poisson(2 * chain.rate, 0, 80), powers, 1) == pytest.approx(exact, rel=1e-12)
