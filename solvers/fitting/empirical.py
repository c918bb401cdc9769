"""What the data show without a law, and what a fit expects of the same data, for the eye to compare."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.special

from smod.compiler.laws.law import Law
from smod.solvers.fitting import repairs
from smod.solvers.fitting.samples import History, Lives
from smod.solvers.numerics.accuracy import TINY
from smod.solvers.numerics.arrays import Floats, Indices
from smod.solvers.numerics.propagator import Propagator

_MOST_SINGLE = 2000  # of more failures than this, those at one age share a point
_CELLS = 400
_SAME_TIME = 1e-9  # as a share of the longest observation: a narrower cell is rounding
_NO_SURVIVAL = -1e3  # a logarithm that stands for minus infinity in sums


def _before(ages: Floats, weights: Floats, limits: Floats) -> Floats:
    """The weight of the ages strictly below each limit."""
    order = np.argsort(ages)
    return np.asarray(np.append(0, weights[order].cumsum())[ages[order].searchsorted(limits)])


def _at_risk(lives: Lives, ages: Floats) -> Floats:
    return _before(lives.entries, lives.counts, ages) - _before(lives.times, lives.counts, ages)


def _failures(lives: Lives) -> tuple[Floats, Floats]:
    ages, places = np.unique(lives.times[lives.failed], return_inverse=True)
    return ages, np.bincount(places, lives.counts[lives.failed], len(ages)).astype(float)


def _unwatched_survival(lives: Lives, law: Law, ages: Floats) -> Floats:
    """Where late entries leave ages at which no unit was watched, the data say nothing, and the law stands in."""
    edges = np.unique(np.concatenate([[0], lives.entries, lives.times]))
    empty = _at_risk(lives, edges[1:]) == 0
    starts, ends = np.append(0, edges[:-1][empty]), np.append(0, edges[1:][empty])

    def over(start: Floats, end: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(law.cumulative_hazard(start) - law.cumulative_hazard(end), neginf=_NO_SURVIVAL)

    last = starts.searchsorted(ages, "right") - 1  # the latest gap to have begun
    earlier = np.append(0, over(starts, ends).cumsum())[last]
    return np.asarray(np.exp(earlier + over(starts[last], np.minimum(ends[last], ages))))


def kaplan_meier(lives: Lives, law: Law, ages: Floats) -> Floats:
    """The product-limit estimate of the chance to outlive each age. scipy's takes no late entries and no counts."""
    times, counts = _failures(lives)
    steps = np.append(1, np.cumprod(1 - counts / _at_risk(lives, times)))
    return np.asarray(steps[times.searchsorted(ages, "right")] * _unwatched_survival(lives, law, ages))


def plotting_positions(lives: Lives, law: Law, medians: bool) -> tuple[Floats, Floats]:
    """The age of each failure and the share failed by then, from Johnson's adjusted ranks.

    Median ranks are Benard's. They need the size of the sample, so under late entries the ranks are mean ones.
    """
    ages, counts = _failures(lives)
    risk, size = _at_risk(lives, ages), lives.counts.sum()
    before = np.append(1, np.cumprod(1 - counts / (risk + 1)))[:-1] * _unwatched_survival(lives, law, ages)
    groups, within = np.arange(len(ages)), (counts + 1) / 2
    if counts.sum() <= _MOST_SINGLE:
        groups = groups.repeat(counts.astype(int))
        within = np.arange(1, len(groups) + 1) - (counts.cumsum() - counts)[groups]
    shares = 1 - before[groups] * (1 - within / (risk[groups] + 1))
    if medians and not lives.entries.any():
        shares = (shares * (size + 1) - 0.3) / (size + 0.4)
    return ages[groups], shares


def mean_failures(histories: Sequence[History]) -> tuple[Floats, Floats]:
    """Nelson and Aalen's mean number of failures per unit, just after each failure."""
    times, counts = np.unique(np.concatenate([history.failures for history in histories]), return_counts=True)
    ends = np.sort([history.end for history in histories])
    return times, np.cumsum(counts / (len(ends) - ends.searchsorted(times)))


def expected_failures(histories: Sequence[History], law: Law, process: str, q: float | None) -> tuple[Floats, Floats]:
    """The same mean from the fitted intensity, which follows each unit's own earlier failures."""
    ends = np.array([history.end for history in histories])
    times = np.linspace(0, ends.max(), _CELLS + 1)
    if len(ends) <= _CELLS:
        is_apart = np.abs(times[:-1, None] - ends).min(axis=1) > _SAME_TIME * ends.max()
        times = np.union1d(times[:-1][is_apart], [0, *ends])
    runs = repairs.runs_of(histories, process)(float(process != "renewal") if q is None else q)
    hazard = law.cumulative_hazard
    spent, stops = hazard(runs.ages), runs.starts + runs.lengths
    totals = _before(stops, hazard(runs.ages + runs.lengths) - spent, times)
    for place, time in enumerate(times):
        going = ((runs.starts < time) & (time <= stops)).nonzero()[0]
        totals[place] += (hazard(runs.ages[going] + (time - runs.starts[going])) - spent[going]).sum()
    watched = np.array([np.minimum(ends, time).sum() for time in times])
    return times, np.append(0, np.cumsum(np.diff(totals) * np.diff(times) / np.diff(watched)))


def wear_band(values: Mapping[str, float], times: Floats, share: float) -> tuple[Floats, Floats, Floats]:
    """The mean rise of a gamma process from new, and the limits between which this share of the units lie."""
    shapes = np.maximum(values["shape"] * times ** values.get("power", 1), TINY)
    low, high = (scipy.special.gammaincinv(shapes, tail) for tail in ((1 - share) / 2, (1 + share) / 2))
    mean, low, high = np.array([shapes, low, high], float) * values["scale"]
    return mean, low, high


def pairs_of_states(paths: Sequence[tuple[Floats, Indices]], rates: Floats) -> tuple[Floats, Floats]:
    """How often each state was followed by each at the next inspection, and how often these rates expect it."""
    pairs = np.concatenate([np.column_stack([states[:-1], states[1:], np.diff(times)]) for times, states in paths])
    pairs, counts = np.unique(pairs[pairs[:, 2] > 0], axis=0, return_counts=True)
    origins, ends = pairs[:, 0].astype(np.intp), pairs[:, 1].astype(np.intp)
    seen, expected = np.zeros_like(rates), np.zeros_like(rates)
    np.add.at(seen, (origins, ends), counts)
    chances = Propagator(rates, np.zeros(len(rates))).at(origins, pairs[:, 2])[:, : len(rates)]
    np.add.at(expected, origins, counts[:, None] * chances)
    return seen, expected
