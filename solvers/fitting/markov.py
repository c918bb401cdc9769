"""The rates of a Markov chain, from the states seen at irregular inspections."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import minimize
from scipy.sparse.csgraph import shortest_path

from smod.solvers.fitting.estimates import SLOPE_STEP, Estimate, by_logarithm
from smod.solvers.numerics.accuracy import TINY
from smod.solvers.numerics.arrays import Floats, Indices, Mask
from smod.solvers.numerics.propagator import Propagator
from smod.statelang.errors import NoAnswerError

MOST_STATES = 20
_FASTEST = 1e3  # in moves per shortest interval
_TIE = 1e-7  # of two log-likelihoods
_CURVATURE_STEP = 1e-3  # of a difference of slopes, which are differences themselves
_LEAST_ROOT = 1e-7  # of a rate, in its standard errors: the slope in the logarithm is divided by it
_STARTS = (1.0, 0.2, 5.0)  # multiples of the crude rates


class _Panel:
    """Pairs of consecutive inspections, with their likelihood."""

    def __init__(self, records: Floats, counts: Indices, size: int, moves: tuple[Indices, Indices]) -> None:
        self.origins, self.ends, self.gaps = records[:, 0].astype(np.intp), records[:, 1].astype(np.intp), records[:, 2]
        self.counts, self._size, self._moves = counts, size, moves

    def _chances(self, rates: Floats) -> Floats:
        matrix = np.zeros((self._size, self._size))
        matrix[self._moves] = rates
        rows = Propagator(matrix, np.zeros(self._size)).at(self.origins, self.gaps)
        return np.maximum(rows[np.arange(len(rows)), self.ends], TINY)

    def log_likelihood(self, rates: Floats) -> float:
        return float(self.counts @ np.log(self._chances(rates)))

    def gradient(self, rates: Floats) -> Floats:
        """By central differences in the logarithms; the chances keep their digits, so these do too."""
        factors = np.exp(SLOPE_STEP * np.eye(len(rates)))
        rises = [self.counts @ np.log(self._chances(rates * f) / self._chances(rates / f)) for f in factors]
        return np.array(rises) / (2 * SLOPE_STEP)


def fit_markov(
    paths: Sequence[tuple[Floats, Indices]], size: int, allowed: Mask | None = None, confidence: float = 0.95
) -> Estimate:
    """By default the moves allowed are those seen from one inspection to the next. Rates are named `i->j`.

    The likelihood is the product of exp(Q gap)[i, j] over the pairs of inspections (Kalbfleisch and Lawless, 1985).
    """
    if size > MOST_STATES:
        cause = f"the records hold {size} states, above the limit of {MOST_STATES}"
        raise NoAnswerError(cause, fix="merge some states")
    pairs = np.concatenate([np.column_stack([states[:-1], states[1:], np.diff(times)]) for times, states in paths])
    if ((pairs[:, 2] == 0) & (pairs[:, 0] != pairs[:, 1])).any():
        raise NoAnswerError("a unit is seen in two states at one time", fix="keep one of the two records")
    pairs = pairs[pairs[:, 2] > 0]
    if not (pairs[:, 0] != pairs[:, 1]).any():
        raise NoAnswerError("no unit is ever seen to change its state", fix="add records, or check --unit")
    unit = float(pairs[:, 2].mean())
    records, counts = np.unique(pairs / [1, 1, unit], axis=0, return_counts=True)
    seen = np.zeros((size, size))
    np.add.at(seen, (records[:, 0].astype(int), records[:, 1].astype(int)), counts)
    allowed = (seen > 0 if allowed is None else allowed) & ~np.eye(size, dtype=bool)
    if np.isinf(shortest_path(scipy.sparse.csr_array(allowed.astype(float)))[seen > 0]).any():
        raise NoAnswerError("the moves allowed cannot lead to a change that was seen", fix="allow more moves")
    sources, targets = allowed.nonzero()
    panel = _Panel(records, counts, size, (sources, targets))
    exposure = np.bincount(panel.origins, panel.gaps * counts, size)
    crude = (seen[sources, targets] + 0.5) / (exposure[sources] + 1)
    rates = _maximum(panel, crude)
    top = panel.log_likelihood(rates)
    # Where speeding a state's exits up costs nothing, the inspections are too rare to see how long it lasts.
    for faster in (np.where(sources == state, 10.0, 1.0) for state in (*set(sources.tolist()), -1)):
        if panel.log_likelihood(rates * (faster if faster.max() > 1 else 10)) > top - _TIE:
            cause = "the likelihood has no maximum: some state is left too quickly for these inspections to time it"
            raise NoAnswerError(cause, fix="merge that state with its neighbour, or add records with shorter gaps")
    for move in range(len(rates)):
        without = np.where(np.arange(len(rates)) == move, 0, rates)
        rates = without if panel.log_likelihood(without) > top - _TIE else rates
    names = [f"{i}->{j}" for i, j in zip(sources, targets, strict=True)]
    parameters = dict(zip(names, (rates / unit).tolist(), strict=True))
    variances = {names[move]: variance for move, variance in _variances(panel, rates).items()}
    intervals = {name: by_logarithm(rate, variances.get(name), confidence) for name, rate in parameters.items()}
    notes = ["A rate of 0 means that other moves explain what was seen."] * (0 in rates)
    return Estimate(parameters, intervals, panel.log_likelihood(rates), len(rates), tuple(notes))


def _maximum(panel: _Panel, crude: Floats) -> Floats:
    """In the square roots of the rates, so that a rate of 0 is an ordinary point."""
    sizes = np.sqrt(crude / panel.counts.sum())

    def lowered(roots: Floats) -> tuple[float, Floats]:
        rates = (roots * sizes) ** 2
        return -panel.log_likelihood(rates), -2 * panel.gradient(rates) / roots

    bounds: Any = [(_LEAST_ROOT, math.sqrt(_FASTEST / panel.gaps.min()) / size) for size in sizes]
    options: Any = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 300}
    starts = (np.sqrt(factor * crude) / sizes for factor in _STARTS)
    runs = [minimize(lowered, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options) for start in starts]
    return np.asarray((min(runs, key=lambda run: run.fun).x * sizes) ** 2)


def _variances(panel: _Panel, rates: Floats) -> dict[int, float]:
    """Of the logarithms of the positive rates, from the observed information."""
    moving = np.flatnonzero(rates)
    factors = np.exp(_CURVATURE_STEP * np.eye(len(rates))[moving])
    falls = np.array([panel.gradient(rates / f) - panel.gradient(rates * f) for f in factors])[:, moving]
    information = (falls + falls.T) / (4 * _CURVATURE_STEP)
    if not np.linalg.eigvalsh(information).min() > 0:
        return {}
    return dict(zip(moving.tolist(), np.linalg.inv(information).diagonal().tolist(), strict=True))
