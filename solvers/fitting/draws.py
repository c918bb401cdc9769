"""Joint draws of fitted parameters, in proportion to their likelihood."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy.special

from smod.solvers.fitting.estimates import Surface, covariance
from smod.solvers.numerics.arrays import Floats, Indices
from smod.statelang.errors import NoAnswerError

_FREEDOM = 5  # of the proposal, Student's t, whose tails outlast those of the likelihood
_TRIAL, _PILOT, _ROUNDS = 32, 256, 6  # points that try the normal law, points that adapt the proposal, and how often
_NORMAL = 0.03  # a scatter of the log-likelihood about its parabola that no percentile would show
_FARTHEST = 20  # standard errors: a likelihood may level off rather than vanish, and then has no integral
_FIRST_GUESS, _UNBOUNDED = 0.3, 1.5  # standard errors for the proposal and for that limit, where there are none
_MOST_POINTS, _LEAST_EFFECTIVE = 2**15, 100


def joint_draws(surface: Surface, count: int, seed: int) -> dict[str, Floats]:
    """By sampling-importance resampling (Rubin, 1988), from Halton points under a proposal that adapts to the weights.

    This is the posterior for a prior that is flat in the coordinates. Where those are the location and the logarithm
    of the scale of log t, its percentiles are exact confidence bounds for complete lives.
    """
    random, centre = np.random.default_rng(seed), surface.point
    spread = covariance(surface.log_likelihood, centre) if surface.spread is None else surface.spread
    reach = _FARTHEST * (_UNBOUNDED if spread is None else np.sqrt(spread.diagonal()))

    def heights(points: Floats) -> Floats:
        inside = (np.abs(points - centre) <= reach).all(axis=1)
        values = np.full(len(points), -math.inf)
        with np.errstate(all="ignore"):
            values[inside] = [surface.log_likelihood(point) for point in points[inside]]
        return np.where(np.isfinite(values), values, -math.inf)

    root = np.asarray(_FIRST_GUESS * np.eye(len(centre)) if spread is None else np.linalg.cholesky(spread), float)
    normal = scipy.special.ndtri(_halton(len(centre), max(count, _TRIAL), random))
    gaps = heights(centre + normal[:_TRIAL] @ root.T) + (normal[:_TRIAL] ** 2).sum(axis=1) / 2
    if np.isfinite(gaps).all() and gaps.std() < _NORMAL:  # as with many data, whose likelihood is also the dearest
        points = centre + normal[:count] @ root.T
    else:
        points = random.permutation(_resampled(heights, centre, root, count, random))
    rows = [surface.parameters(point) for point in points]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _halton(dimensions: int, least: int, random: np.random.Generator) -> Floats:
    """Halton's points with their digits permuted, in a power of 2. Importing scipy's takes longer than a whole fit."""
    size, columns = 2 ** math.ceil(math.log2(least)), []
    primes = (n for n in itertools.count(2) if all(n % factor for factor in range(2, math.isqrt(n) + 1)))
    for base in itertools.islice(primes, dimensions):
        column, cell = np.zeros(size), 1
        while cell < size:
            column += random.permutation(base)[np.arange(size) // cell % base] / (cell * base)
            cell *= base
        columns.append(column + random.random(size) / cell)
    return np.transpose(columns)


def _resampled(
    heights: Callable[[Floats], Floats], centre: Floats, root: Floats, count: int, random: np.random.Generator
) -> Floats:
    size = len(centre)

    def weighed(least: int) -> tuple[Floats, Floats, Floats]:
        shares = _halton(size + 1, least, random)
        steps = scipy.special.ndtri(shares[:, :-1]) / np.sqrt(scipy.special.chdtri(_FREEDOM, shares[:, -1:]) / _FREEDOM)
        points = centre + steps @ root.T
        logs = heights(points) + (_FREEDOM + size) / 2 * np.log1p((steps**2).sum(axis=1) / _FREEDOM)
        if logs.max() == -math.inf:
            raise _too_irregular()
        return steps, points, scipy.special.softmax(logs)

    for _ in range(_ROUNDS):
        _, points, weights = weighed(_PILOT * math.ceil(size / 2))
        effective = 1 / (weights @ weights)
        trust = effective / (effective + size + 1)  # a few heavy points must not collapse the proposal
        offsets = points - weights @ points
        centre = centre + trust * (weights @ points - centre)
        spread = trust * (offsets.T * weights) @ offsets + (1 - trust) * root @ root.T
        root = np.asarray(np.linalg.cholesky(spread), float)
        if effective > len(weights) / 2:
            break
    wanted = max(count, _LEAST_EFFECTIVE)
    steps, points, weights = weighed(max(min(int(wanted * len(weights) / effective), _MOST_POINTS), 2 * wanted))
    if 1 / (weights @ weights) < wanted / 2 and len(weights) < _MOST_POINTS:  # the pilots missed a heavy tail
        steps, points, weights = weighed(min(8 * len(weights), _MOST_POINTS))
    if 1 / (weights @ weights) < _LEAST_EFFECTIVE / 2:
        raise _too_irregular()
    # Systematic resampling keeps the points' evenness if neighbours in space are neighbours in the order.
    order = _by_halves(steps, np.arange(len(steps)))
    marks = (np.arange(count) + random.random()) / count
    return np.asarray(points[order[weights[order].cumsum()[:-1].searchsorted(marks, "right")]])


def _by_halves(points: Floats, rows: Indices, axis: int = 0) -> Indices:
    """The order of the leaves of a k-d tree."""
    rows = rows[points[rows, axis % points.shape[1]].argsort()]
    if len(rows) <= 4:
        return np.asarray(rows)
    return np.asarray(np.concatenate([_by_halves(points, half, axis + 1) for half in np.split(rows, 2)]))


def _too_irregular() -> NoAnswerError:
    cause = "the data bound the parameters too loosely to draw them"
    return NoAnswerError(cause, fix="add data, or hold a parameter with --fix")
