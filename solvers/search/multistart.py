"""The global search over several decisions: samples, descents from the best, then a scan of each decision."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.solvers.numerics.accuracy import ROUNDING
from smod.solvers.search.alternatives import Strategy, search_by
from smod.solvers.search.axes import Axis
from smod.solvers.search.line import search_line
from smod.solvers.search.trials import HIGHEST, Choices, Proposal, Score, Trial, best_of

SEARCH = "global search and polish"
_SAMPLES = 100  # for each decision
_MOST_SAMPLES = 600
_DESCENTS = 4
_ROUNDS = 8
_DESCENT_REACH = 30  # on a stretched axis: a factor of 1e13
_INSIDE = 1e-10  # of a constraint, since SLSQP may end a rounding error beyond its limit


def search_reals(score: Score, seeds: Sequence[Choices], axes: Sequence[Axis], strategy: Strategy | None) -> Proposal:
    best = search_by(strategy, score, seeds[0], axes) if strategy else search(score, seeds, axes)
    return Proposal(prefer_bounds(score, best, axes), (strategy.method if strategy else SEARCH,))


def search(score: Score, seeds: Sequence[Choices], axes: Sequence[Axis]) -> Trial:
    """The first seed also holds the choices that have no axis."""
    if len(axes) == 1:
        return best_of(search_line(score, seeds[0], axes[0]), *map(score, seeds))
    samples = sorted(map(score, [*seeds, *_samples(seeds[0], axes)]), key=lambda trial: trial.rank)
    starts = [*_apart(samples, axes), *map(score, seeds[1:])]
    best = best_of(*(_descend(score, start, axes) for start in starts))
    for _ in range(_ROUNDS):
        before = best
        for axis in axes:
            best = best_of(best, search_line(score, best.choices, axis))
        best = _descend(score, best, axes)
        if before.as_good_as(best):
            break
    return best


def _samples(start: Choices, axes: Sequence[Axis]) -> list[Choices]:
    """The diagonal, on which intervals are all alike, and seeded random points of the grid."""
    shares = np.random.default_rng(0).random((min(_SAMPLES * len(axes), _MOST_SAMPLES), len(axes)))
    diagonal = np.linspace(0, 0.999, 40)[:, None].repeat(len(axes), axis=1)
    return [
        {**start, **{axis.key: _point(axis, share) for axis, share in zip(axes, row, strict=True)}}
        for row in np.concatenate([diagonal, shares])
    ]


def _point(axis: Axis, share: float) -> float:
    value = float(axis.points[int(share * len(axis.points))])
    return int(value) if axis.domain.integer else value


def _apart(samples: list[Trial], axes: Sequence[Axis]) -> list[Trial]:
    """The best few samples that are neither neighbours on the grid nor on one plateau."""
    chosen: list[tuple[Trial, Floats]] = []
    for trial in samples:
        place = np.array([axis.points.searchsorted(trial.choices[axis.key]) for axis in axes], float)
        if all(np.abs(place - other).max() > 2 and not trial.as_good_as(better) for better, other in chosen):
            chosen.append((trial, place))
            if len(chosen) == _DESCENTS:
                break
    return [trial for trial, _ in chosen]


def _descend(score: Score, start: Trial, axes: Sequence[Axis]) -> Trial:
    """Sequential quadratic programming (SLSQP: Kraft, 1988) on the real decisions that are not at 0 or infinity.

    It minimises asinh(score / |first score|) subject to slack >= 0, and gives the best trial that it passes.
    """
    from scipy.optimize import minimize

    free = [a for a in axes if not a.domain.integer and math.isfinite(a.stretch(start.choices[a.key]))]
    if not free or not math.isfinite(start.score):
        return start
    best, size = start, abs(start.score) or 1.0

    def trial_at(places: Floats) -> Trial:
        nonlocal best
        moved = {
            axis.key: axis.unstretch(float(place)) for axis, place in zip(free, np.nan_to_num(places), strict=True)
        }
        trial = score({**start.choices, **moved})
        best = best_of(best, trial)
        return trial

    def height(places: Floats) -> float:
        return min(math.asinh(trial_at(places).score / size), HIGHEST)

    def slacks(places: Floats) -> Floats:
        return np.array([slack - _INSIDE for slack in trial_at(places).slacks or [-2.0] * len(start.slacks)])

    origin = np.array([axis.stretch(start.choices[axis.key]) for axis in free])
    bounds = [
        (
            max(axis.stretch(float(axis.domain.low)), place - _DESCENT_REACH),
            min(axis.stretch(float(axis.domain.high)), place + _DESCENT_REACH),
        )
        for axis, place in zip(free, origin, strict=True)
    ]
    constraints: Any = [{"type": "ineq", "fun": slacks}] if start.slacks else []
    options: Any = {"ftol": ROUNDING, "maxiter": 60}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of steps clipped to the bounds
        minimize(
            height,
            origin,
            method="SLSQP",
            jac="3-point",
            bounds=bounds,
            constraints=constraints,
            options=options,
        )
    return best


def prefer_bounds(score: Score, best: Trial, axes: Sequence[Axis]) -> Trial:
    """Moves each real decision to a bound that is as good, infinity first."""
    target = best
    for axis in axes:
        if not axis.domain.integer and not target.violation:
            for bound in (float(axis.domain.high), float(axis.domain.low)):
                trial = score({**best.choices, axis.key: bound})
                if trial.as_good_as(target):
                    best, target = trial, best_of(target, trial)
                    break
    return best
