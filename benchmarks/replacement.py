"""The best age of replacement: for one unit against repyability, and for a fleet against relife."""

import math
import warnings
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import smod
from benchmarks.timing import Comparison, best_times

SHAPE, SCALE, ASSETS = 2.5, 1000.0, 10_000
MODEL = f"""
param Cc = 5
decide T in [0, inf] = 500
component part {{ life weibull(shape = {SHAPE}, scale = {SCALE}); repair perfect cost Cc; replace at age T cost 1 }}
minimize cost_rate
"""


def reference_age(failure_cost: float) -> float:
    """By quadrature and bracketing, which neither side uses."""

    def excess(age: float) -> float:
        length = quad(lambda time: math.exp(-(time**SHAPE)), 0, age, epsabs=0, epsrel=1e-12)[0]
        return float(SHAPE * age ** (SHAPE - 1) * length + math.expm1(-(age**SHAPE)) - 1 / (failure_cost - 1))

    return SCALE * float(brentq(excess, 0.01, 5, xtol=1e-13))


def compare() -> Iterator[Comparison]:
    yield _one_unit()
    yield _fleet()


def _one_unit() -> Comparison:
    model = smod.loads(MODEL)
    life = import_module("surpyval").Weibull.from_params([SCALE, SHAPE])
    peer_unit = import_module("repyability").NonRepairable(life)
    peer_unit.set_costs_planned_and_unplanned(1, 5)
    (own, optimum), (peer, age) = best_times(model.optimize, peer_unit.find_optimal_replacement, repeats=30)
    own_error, peer_error = (abs(found / reference_age(5) - 1) for found in (optimum.decisions["T"], age))
    if own_error > 1e-6:
        raise AssertionError("the age is wrong")
    remark = f"with all measures and the baseline; error of the age {own_error:.0e}, the peer's {peer_error:.0e}"
    return Comparison("An optimal age of replacement", "repyability", own, peer, remark)


def _fleet() -> Comparison:
    costs = np.random.default_rng(0).uniform(2, 50, ASSETS)
    model, rows = smod.loads(MODEL), [{"Cc": cost} for cost in costs.tolist()]
    life = import_module("relife.lifetime_models").Weibull(SHAPE, 1 / SCALE)
    policy = import_module("relife.policies").AgeReplacementPolicy(life)

    def with_relife() -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return policy.compute_optimal_ar(cf=costs, cp=np.ones(ASSETS))

    (own, fleet), (peer, ages) = best_times(lambda: model.sweep(rows=rows, optimize=True), with_relife, repeats=5)
    right = np.array([reference_age(cost) for cost in costs.tolist()])
    own_errors, peer_errors = (
        np.abs(np.ravel(found) / right - 1) for found in ([row.decisions["T"] for row in fleet.rows], ages)
    )
    if not own_errors.max() <= 1e-6:
        raise AssertionError("an age is wrong")
    missed = np.count_nonzero(~(peer_errors <= 1e-6))
    remark = f"by `sweep(rows=...)`; largest error {own_errors.max():.0e}; the peer misses {missed} by more than 1e-6"
    return Comparison(f"Optimal ages of {ASSETS:,} assets", "relife", own, peer, remark)
