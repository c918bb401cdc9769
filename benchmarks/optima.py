"""The 28 optima of the k-out-of-n table, against the script that a researcher would write with scipy."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.optimize import minimize

import smod
from benchmarks.timing import Comparison, best_times

CASES = [(n, q) for n in range(3, 10) for q in range(1, n - 1)]
STARTS = (0.1, 0.5, 1.0)


def with_smod() -> list[float]:
    sweep = smod.load("k_out_of_n").sweep({"n": "3..9", "q": "1..n-2"}, optimize=True)
    return [row.measures["unavailability"] for row in sweep.rows]


def with_scipy() -> list[float]:
    return [_best_of_three_starts(n, q) for n, q in CASES]


def _best_of_three_starts(n: int, q: int) -> float:
    rates = np.arange(n, 1, -1.0)
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)
    mean_lives = np.linalg.solve(-generator, np.ones(n - 1))
    preventive = np.arange(q + 1, n) / 1000

    def unavailability(intervals: NDArray[np.float64]) -> float:
        found = np.array([expm(generator * interval)[state] for state, interval in enumerate(intervals)])
        visits = np.linalg.solve(np.eye(q) - found[:, :q].T, np.eye(q)[0])
        down = visits @ ((1 - found.sum(axis=1)) / 50 + found[:, q:] @ preventive)
        return float(down / (down + visits @ (mean_lives[:q] - found @ mean_lives)))

    bounds = [(1e-5, 10)] * q
    return min(minimize(unavailability, np.full(q, start), method="L-BFGS-B", bounds=bounds).fun for start in STARTS)


def compare() -> Iterator[Comparison]:
    (own, optima), (peer, found) = best_times(with_smod, with_scipy, repeats=15)
    excess = np.array(found) / np.array(optima) - 1
    if excess.min() < -1e-8:
        raise AssertionError("the peer found a better optimum")
    remark = f"the peer misses {np.count_nonzero(excess > 1e-5)} of the {len(CASES)} optima by more than 1e-5"
    yield Comparison("28 optima of `k_out_of_n`", "scipy `expm`, L-BFGS-B from 3 starts", own, peer, remark)
