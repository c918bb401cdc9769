"""The rates of a Markov chain, from the states seen at irregular inspections."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import minimize
from scipy.sparse.csgraph import shortest_path

from smod.solvers.fitting.estimates import SLOPE_STEP, Estimate, Surface, by_logarithm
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
_SLOWEST = 1e-3  # times the crude rate: a rate below it counts as 0, which speeding up would not change
_NEARNESS_DIGITS, _LEAST_SHARE = 12, 1e-9  # of the order of states: what ties, and the time in a state seen only last

Paths = Sequence[tuple[Floats, Indices]]  # each unit's times, and the states seen then


class _Panel:
    """Pairs of consecutive records, with their likelihood. `held` has the rates that are not among the `moves`."""

    def __init__(
        self, records: Floats, counts: Indices, moves: tuple[Indices, Indices], held: Floats, exact: Mask
    ) -> None:
        self.origins, self.ends, self.gaps = records[:, 0].astype(np.intp), records[:, 1].astype(np.intp), records[:, 2]
        self.counts, self._moves, self._held, self._exact = counts, moves, held, exact
        self.dated = exact[self.ends] & (self.origins != self.ends)

    def _chances(self, rates: Floats) -> Floats:
        matrix = self._held.copy()
        matrix[self._moves] = rates
        # An entry to an exact state would be on record, so none lies between two records.
        unseen = Propagator(matrix * ~self._exact, matrix @ self._exact)
        rows = unseen.at(self.origins, self.gaps)[:, : len(matrix)]
        rows[self.dated] = rows[self.dated] @ matrix
        return np.maximum(rows[np.arange(len(rows)), self.ends], TINY)

    def log_likelihood(self, rates: Floats) -> float:
        return float(self.counts @ np.log(self._chances(rates)))

    def gradient(self, rates: Floats) -> Floats:
        """By central differences in the logarithms; the chances keep their digits, so these do too."""
        factors = np.exp(SLOPE_STEP * np.eye(len(rates)))
        rises = [self.counts @ np.log(self._chances(rates * f) / self._chances(rates / f)) for f in factors]
        return np.array(rises) / (2 * SLOPE_STEP)


def order_of_states(paths: Paths, size: int, allowed: Mask | None = None, down: Collection[int] = ()) -> list[int]:
    """The best first: a state comes before those that it leads to, and the `down` ones, or those never left, last.

    Within a cycle, and between branches, the one furthest in time from a down state leads. Where that ties, the
    order follows the commonest moves from the state in which most units start.
    """
    pairs, seen = _pairs(paths), np.zeros((size, size))
    origins = pairs[:, 0].astype(np.intp)
    np.add.at(seen, (origins, pairs[:, 1].astype(np.intp)), pairs[:, 0] != pairs[:, 1])
    moves = seen > 0 if allowed is None else (seen > 0) | allowed
    is_down = np.isin(range(size), list(down)) if len(down) else moves.any(axis=0) & ~moves.any(axis=1)
    moves[is_down], seen[is_down] = False, 0
    reach = _reach(moves)
    # E exp(-T / w) under the crude rates, for the time T to a down state and the time w of all the records.
    watched = np.bincount(origins, pairs[:, 2], size) / (pairs[:, 2].sum() or 1)
    stays = np.where(is_down, 1, seen.sum(axis=1) + np.maximum(watched, _LEAST_SHARE))
    nearness = np.linalg.solve(np.diag(stays) - seen, is_down.astype(float)).round(_NEARNESS_DIGITS)
    starts = np.bincount([states[0] for _, states in paths], minlength=size)
    order: list[int] = []
    left = np.ones(size, bool)
    while left.any():
        waits = (reach & ~reach.T)[left].any(axis=0)
        ranks = np.lexsort((-starts, -seen[order].sum(axis=0), nearness, waits, is_down, ~left))
        order.append(int(ranks[0]))
        left[ranks[0]] = False
    return order


def _pairs(paths: Paths) -> Floats:
    return np.concatenate([np.column_stack([states[:-1], states[1:], np.diff(times)]) for times, states in paths])


def _reach(moves: Mask) -> Mask:
    return np.asarray(np.isfinite(shortest_path(scipy.sparse.csr_array(moves.astype(float)))))


def fit_markov(
    paths: Paths,
    size: int,
    allowed: Mask | None = None,
    confidence: float = 0.95,
    exact: Collection[int] = (),
    fixed: Mapping[str, float] | None = None,
) -> Estimate:
    """By default the moves allowed are those seen from one inspection to the next. Rates are named `i->j`.

    The likelihood is the product of P[i, j] over the pairs of inspections, with P = exp(Q gap) (Kalbfleisch and
    Lawless, 1985). An entry to an `exact` state k has the density sum over j of P[i, j] Q[j, k] instead (Kay, 1986).
    """
    if size > MOST_STATES:
        cause = f"the records hold {size} states, above the limit of {MOST_STATES}"
        raise NoAnswerError(cause, fix="merge some states")
    pairs = _pairs(paths)
    if ((pairs[:, 2] == 0) & (pairs[:, 0] != pairs[:, 1])).any():
        raise NoAnswerError("a unit is seen in two states at one time", fix="keep one of the two records")
    pairs = pairs[pairs[:, 2] > 0]
    if not (pairs[:, 0] != pairs[:, 1]).any():
        raise NoAnswerError("no unit is ever seen to change its state", fix="add records, or check --unit")
    unit = float(pairs[:, 2].mean())
    records, counts = np.unique(pairs / [1, 1, unit], axis=0, return_counts=True)
    seen = np.zeros((size, size))
    np.add.at(seen, (records[:, 0].astype(int), records[:, 1].astype(int)), counts)
    held, is_held, is_exact = np.zeros((size, size)), np.zeros((size, size), bool), np.isin(range(size), list(exact))
    for name, rate in (fixed or {}).items():
        move = tuple(map(int, name.split("->")))
        held[move], is_held[move] = rate * unit, True
    allowed = ((seen > 0 if allowed is None else allowed) | is_held) & ~np.eye(size, dtype=bool)
    free = allowed & ~is_held
    possible = free | (held > 0)
    unseen = _reach(possible & ~is_exact)
    if not (unseen | unseen @ possible)[seen > 0].all():
        fix = "allow more moves" + ", or give a row for every entry to an --exact state" * bool(is_exact.any())
        raise NoAnswerError("the moves allowed cannot lead to a change that was seen", fix=fix)
    sources, targets = free.nonzero()
    panel = _Panel(records, counts, (sources, targets), held, is_exact)
    exposure = np.bincount(panel.origins, panel.gaps * counts, size)
    crude = (seen[sources, targets] + 0.5) / (exposure[sources] + 1)
    rates = _likeliest_rates(panel, crude, sources) if len(sources) else crude
    names = [f"{i}->{j}" for i, j in zip(sources, targets, strict=True)]
    every = {f"{i}->{j}": 0.0 for i, j in zip(*allowed.nonzero(), strict=True)} | dict(fixed or {})

    def named(rates: Floats) -> dict[str, float]:
        return every | dict(zip(names, (rates / unit).tolist(), strict=True))

    variances = {names[move]: variance for move, variance in _variances(panel, rates).items()}
    intervals = {name: by_logarithm(rate, variances.get(name), confidence) for name, rate in named(rates).items()}
    notes = [
        "A rate of 0 means that other moves explain what was seen. The data do not rule it out, so it is positive in "
        "the draws; if the move cannot happen, list the others with --move."
    ] * (0 in rates)
    if dated := int(counts @ panel.dated):
        notes.append(f"Entries taken as dated exactly, from a state that was not seen: {dated:,}.")
    top = panel.log_likelihood(rates) - dated * math.log(unit)
    # In square roots a rate of 0 is an ordinary point, and a flat prior is Jeffreys's for a count of moves.
    limit, sizes = math.sqrt(_FASTEST / panel.gaps.min()), np.sqrt(np.maximum(rates, crude))
    surface = Surface(
        lambda x: (
            panel.log_likelihood((x * sizes) ** 2) if (x >= 0).all() and (x * sizes <= limit).all() else -math.inf
        ),
        lambda x: named((x * sizes) ** 2),
        np.sqrt(rates) / sizes,
    )
    return Estimate(named(rates), intervals, top, len(rates), tuple(notes), surface)


def _likeliest_rates(panel: _Panel, crude: Floats, sources: Indices) -> Floats:
    rates = _maximum(panel, crude)
    top = panel.log_likelihood(rates)
    # Where speeding a state's exits up costs nothing, the inspections are too rare to see how long it lasts.
    for exits in (*(sources == state for state in set(sources.tolist())), sources >= 0):
        if panel.log_likelihood(np.where(exits, 10 * np.maximum(rates, crude * _SLOWEST), rates)) > top - _TIE:
            cause = "the likelihood has no maximum: some state is left too quickly for these inspections to time it"
            raise NoAnswerError(cause, fix="merge that state with its neighbour, or add records with shorter gaps")
    for move in range(len(rates)):
        without = np.where(np.arange(len(rates)) == move, 0, rates)
        rates = without if panel.log_likelihood(without) > top - _TIE else rates
    return rates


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
    if not len(moving := np.flatnonzero(rates)):
        return {}
    factors = np.exp(_CURVATURE_STEP * np.eye(len(rates))[moving])
    falls = np.array([panel.gradient(rates / f) - panel.gradient(rates * f) for f in factors])[:, moving]
    information = (falls + falls.T) / (4 * _CURVATURE_STEP)
    if not np.linalg.eigvalsh(information).min() > 0:
        return {}
    return dict(zip(moving.tolist(), np.linalg.inv(information).diagonal().tolist(), strict=True))
