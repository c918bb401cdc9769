"""A Weibull law from censored lives, against surpyval."""

from collections.abc import Iterator
from importlib import import_module

import numpy as np

import smod
from benchmarks.timing import Comparison, best_times

ROWS = 100_000


def compare() -> Iterator[Comparison]:
    random = np.random.default_rng(0)
    lives, ends = 1000 * random.weibull(2.5, ROWS), random.uniform(0, 2500, ROWS)
    times, failed = np.minimum(lives, ends), lives <= ends
    censored, weibull = (~failed).astype(int), import_module("surpyval").Weibull
    (own, found), (peer, other) = best_times(
        lambda: smod.fit(times, event=failed, law="weibull"), lambda: weibull.fit(x=times, c=censored), repeats=7
    )
    gap = np.abs(other.params / [found.parameters["scale"], found.parameters["shape"]] - 1).max()
    if not gap < 1e-4:
        raise AssertionError("the two fits differ")
    remark = f"{censored.mean():.0%} censored; arrays in, with checks and intervals; the estimates differ by {gap:.0e}"
    yield Comparison(f"A Weibull fit to {ROWS:,} lives", "surpyval", own, peer, remark)
