"""The mean of any function of the uncertain parameters, by rules that are refined until they settle."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats, Mask
from smod.compiler.laws.law import quiet, special
from smod.solvers.numerics.accuracy import TINY
from smod.solvers.studies.draws import Inputs
from smod.statelang.errors import NoAnswerError

LEVELS = (0.05, 0.95)
_MOST_SOLVES = 4096
_STEP = 4 / 3  # between the scores of the coarsest grid, whose own error on a constant is 3e-5
_REACH, _FARTHEST = 3, 6  # in such steps: to tails of 3e-5 and of 6e-16
_TAIL_SHARE = 0.25  # of the tolerance
_POINT_TOLERANCE = 10  # times that of the mean: for the change in the 5 % and 95 % points, whose error is far less
_DENSE = 4096  # points at which a grid is interpolated
_SCRAMBLES, _STUDENT = 8, 2.365  # and the 97.5 % point of Student's law for so many
_FIRST_POINTS = 64  # of each scramble
_POINTS_PER_CONTROL = 8

Function = Callable[[Floats], Sequence[float]]


class Sample(NamedTuple):
    """Rows of the parameters' values and of the function's, with weights that sum to 1."""

    inputs: Floats
    outputs: Floats
    weights: Floats


class Average(NamedTuple):
    mean: Floats  # NaN where the tails of the laws seem to give no finite mean
    error: Floats  # relative
    converged: bool
    rule: Sample  # the points that were solved
    spread: Sample  # for percentiles and variances
    method: str


class _Axis(NamedTuple):
    scores: Floats
    weights: Floats
    is_discrete: bool

    def basis(self, shares: Floats) -> Floats:
        """The weight of each node in the value at each of these quantiles."""
        from scipy.interpolate import CubicSpline

        identity = np.eye(len(self.scores))
        if self.is_discrete:
            return np.asarray(identity[np.cumsum(self.weights)[:-1].searchsorted(shares)])
        return np.asarray(CubicSpline(self.scores, identity)(special.ndtri(shares).clip(*self.scores[[0, -1]])))


class Averager:
    """No draw is solved twice."""

    def __init__(
        self,
        inputs: Inputs,
        function: Function,
        tolerance: float,
        floor: Floats | float = 0.0,
        most: int = _MOST_SOLVES,
    ) -> None:
        """An error is relative to the mean magnitude, or to `floor` if larger. Refinement stops near `most` solves."""
        self._inputs, self._function, self._tolerance, self._floor, self._most = (
            inputs,
            function,
            tolerance,
            floor,
            most,
        )
        self._known: dict[bytes, Sequence[float]] = {}
        self._continuous = [number for number, cases in enumerate(inputs.cases) if cases is None]
        self._reaches = {number: [_REACH, _REACH] for number in self._continuous}

    @property
    def uses_grid(self) -> bool:
        first = math.prod(4 * _REACH + 1 if cases is None else len(cases) for cases in self._inputs.cases)
        return len(self._continuous) <= 2 and first <= self._most

    def average(self, seed: int) -> Average:
        average = self._on_grids() if self.uses_grid else self._on_sobol_points(seed)
        solves = len(self._known)
        return average._replace(method=f"{average.method}, {solves:,} solve{'s' * (solves > 1)}")

    def _sample(self, scores: Floats, weights: Floats) -> Sample:
        inputs = self._inputs.values(scores)
        for row in inputs:
            if (key := row.tobytes()) not in self._known:
                self._inputs.problem.compiler.progress(f"uncertainty: draw {len(self._known) + 1:,}")
                self._known[key] = self._function(row)
        return Sample(inputs, np.array([self._known[row.tobytes()] for row in inputs], float), weights)

    def _size(self, sample: Sample) -> Floats:
        return np.asarray(np.fmax(np.abs(sample.weights) @ np.abs(sample.outputs), np.fmax(self._floor, TINY)))

    def _axis(self, number: int, level: int) -> _Axis:
        if (cases := self._inputs.cases[number]) is not None:
            return _Axis(special.ndtri(np.cumsum(cases) - cases / 2), cases, True)
        low, high = (reach << level for reach in self._reaches[number])
        scores = np.arange(-low, high + 1) / 2**level * _STEP
        density = np.exp(-(scores**2) / 2)
        return _Axis(scores, density / density.sum(), False)

    def _grid(self, axes: Sequence[_Axis]) -> Sample:
        scores = np.array(list(itertools.product(*(axis.scores for axis in axes))))
        return self._sample(scores, functools.reduce(np.multiply.outer, [axis.weights for axis in axes]).ravel())

    @quiet
    def _tails(self, number: int, others: Sequence[_Axis]) -> Floats:
        """Extends one axis while its ends matter. Gives what lies beyond them, relative, as a geometric series."""
        reaches, total = self._reaches[number], np.zeros(1)
        for side in (0, 1):
            tail = np.zeros(1)
            while True:
                axes = [*others[:number], self._axis(number, 0), *others[number + 1 :]]
                try:
                    sample = self._grid(axes)
                except NoAnswerError:
                    if reaches[side] == _REACH:
                        raise
                    reaches[side] -= 1  # too extreme for the engine, so it stays in the error
                    break
                parts = (sample.weights[:, None] * np.abs(sample.outputs)).reshape(*(len(a.scores) for a in axes), -1)
                along = np.moveaxis(parts, number, 0).reshape(len(axes[number].scores), -1, parts.shape[-1]).sum(1)
                last, before = along[[-1, -2] if side else [0, 1]] / self._size(sample)
                tail = np.where(last < before, last**2 / (before - last), np.where(last > 0, math.inf, 0))
                if reaches[side] == _FARTHEST or not (tail > _TAIL_SHARE * self._tolerance).any():
                    break
                reaches[side] += 1
            total = total + tail
        return total

    @quiet
    def _on_grids(self) -> Average:
        """The trapezoid rule over normal scores, whose error falls exponentially if the function is smooth."""
        numbers = range(len(self._inputs.cases))
        if not self._continuous:
            exact = self._grid([self._axis(number, 0) for number in numbers])
            return self._judged(exact, exact, np.zeros(exact.outputs.shape[1]), "a sum over all the cases")
        tails = sum(self._tails(own, [self._axis(number, 0) for number in numbers]) for own in self._continuous)
        earlier = None
        for level in itertools.count():
            axes = [self._axis(number, level) for number in numbers]
            rule = self._grid(axes)
            spread = _interpolated(rule, axes)
            mean, points, size = (
                rule.weights @ rule.outputs,
                percentiles(spread.outputs, spread.weights),
                self._size(rule),
            )
            if earlier:
                change = np.abs(mean - earlier[0]) / size
                moved = (np.abs(points - earlier[1]) / np.fmax(np.abs(points), size)).max(0)
                is_open = change > np.fmax(self._tolerance - tails, _TAIL_SHARE * self._tolerance)
                is_open = (is_open | (moved > _POINT_TOLERANCE * self._tolerance)) & np.isfinite(mean + tails)
                if not is_open.any() or len(rule.weights) << len(self._continuous) > self._most:
                    break
            earlier = mean, points
        return self._judged(rule, spread, change + tails, "quadrature over quantiles")

    @quiet
    def _on_sobol_points(self, seed: int) -> Average:
        """Scrambled Sobol points (Owen, 1995), with polynomials as control variates. The scrambles give the error."""
        from scipy.stats import qmc

        count = len(self._inputs.cases)
        medians = [_Axis(np.zeros(1), np.ones(1), True)] * count
        tails = sum(self._tails(number, medians) for number in self._continuous)
        generator = np.random.default_rng(seed)
        scrambles = [qmc.Sobol(count, seed=generator) for _ in range(_SCRAMBLES)]
        scores, more = np.empty((0, count)), min(_FIRST_POINTS, 1 << max(self._most // _SCRAMBLES, 1).bit_length() - 1)
        while True:
            shares = np.stack([scramble.random(more) for scramble in scrambles], axis=1).reshape(-1, count)
            scores = np.concatenate([scores, special.ndtri(shares + 2.0**-31)])
            spread = self._sample(scores, np.full(len(scores), 1 / len(scores)))
            design = self._controls(scores)
            fit = np.linalg.pinv(design)
            outputs = np.where(np.isfinite(spread.outputs).all(0), spread.outputs, 0)
            residuals = (outputs - design @ (fit @ outputs)) * len(scores) / (len(scores) - design.shape[1])
            deviation = residuals.reshape(-1, _SCRAMBLES, outputs.shape[1]).mean(0).std(0, ddof=1)
            error = _STUDENT * deviation / math.sqrt(_SCRAMBLES) / self._size(spread)
            is_open = (error > np.fmax(self._tolerance - tails, _TAIL_SHARE * self._tolerance)) & np.isfinite(tails)
            if not is_open.any() or len(scores) >= 2 * self._most:
                break
            more = len(scores) // _SCRAMBLES
        method = f"scrambled Sobol points, seed {seed}"
        return self._judged(spread._replace(weights=fit[0]), spread, error + tails, method)

    def _controls(self, scores: Floats) -> Floats:
        """A column of ones, then as many functions as the points can fit whose mean is known to be 0."""
        inputs = self._inputs
        own = scores.T[bool(inputs.table.size) :]
        groups: list[list[Floats]] = [[], [], [], []]
        if inputs.table.size:
            rows, columns = inputs.rows(scores[:, 0]), _standardised(inputs.table, np.ones(len(inputs.table))).T
            for degree, group in zip((1, 2, 3), groups, strict=False):
                if math.comb(len(columns) + degree, degree) <= len(scores) // _POINTS_PER_CONTROL:
                    products = map(math.prod, itertools.combinations_with_replacement(columns, degree))
                    group += [product[rows] - product.mean() for product in map(np.asarray, products)]
            groups[3] += [first * score for first in groups[0] for score in own]
        groups[0] += list(own)
        groups[1] += list(own**2 - 1)
        groups[2] += list(own**3 - 3 * own)
        controls = [np.ones(len(scores))]
        for more in (*groups, itertools.starmap(np.multiply, itertools.combinations(own, 2))):
            room = len(scores) // _POINTS_PER_CONTROL - len(controls)
            controls += itertools.islice(more, max(room, 0))
        return np.column_stack(controls)

    @quiet
    def _judged(self, rule: Sample, spread: Sample, error: Floats, method: str) -> Average:
        is_finite = np.isfinite(rule.outputs).all(0)
        mean = np.where(is_finite, rule.weights @ rule.outputs, rule.outputs.sum(0))
        mean = np.where((rule.outputs == rule.outputs[0]).all(0), rule.outputs[0], mean)
        error = np.where(is_finite, error, 0)
        mean = np.where(error < 1, mean, math.nan)
        return Average(mean, error, bool((error[np.isfinite(mean)] <= self._tolerance).all()), rule, spread, method)


def _interpolated(grid: Sample, axes: Sequence[_Axis]) -> Sample:
    """Cubic splines through the grid, in logarithms where the values are positive, at many even points."""
    from scipy.stats import qmc

    shares = qmc.Sobol(len(axes), seed=0).random(_DENSE).T
    bases = [axis.basis(own) for axis, own in zip(axes, shares, strict=True)]

    def contracted(values: Floats, bases: Sequence[Floats]) -> Floats:
        if len(bases) == 1:
            return bases[0] @ values
        used = np.flatnonzero(bases[0].any(0))
        return np.asarray(sum(bases[0][:, [node]] * contracted(values[node], bases[1:]) for node in used))

    values = np.hstack(grid[:2])
    positive, is_finite = (values > 0).all(0), np.isfinite(values).all(0)
    levels = np.where(is_finite, np.where(positive, np.log(values), values), 0)
    dense = contracted(levels.reshape(*(len(axis.scores) for axis in axes), -1), bases)
    dense = np.where(positive, np.exp(dense), dense).clip(values.min(0), values.max(0))
    # No spline goes through infinity, and a discrete value should stay exact: these take the nearest node.
    nodes = np.ravel_multi_index([basis.argmax(1) for basis in bases], [len(axis.scores) for axis in axes])
    dense = np.where(is_finite & ~np.isclose(dense, values[nodes], 1e-12, 0), dense, values[nodes])
    inputs, outputs = np.hsplit(dense, [grid.inputs.shape[1]])
    return Sample(inputs, outputs, np.full(_DENSE, 1 / _DENSE))


def percentiles(values: Floats, weights: Floats, levels: Sequence[float] | Floats = LEVELS) -> Floats:
    """A row for each level: the least value of each column that has so much weight at or below it."""
    order = values.argsort(0)
    reached = weights[order].cumsum(0)
    places = np.array([(reached < level - 1e-12).sum(0) for level in levels]).clip(max=len(values) - 1)
    points = np.take_along_axis(values, np.take_along_axis(order, places, 0), 0)
    return np.where(np.isnan(values).any(0), math.nan, points)


@quiet
def variance_shares(sample: Sample) -> Floats:
    """Var(E[output | input]) / Var(output), by input and output: the first-order index of Sobol (1993).

    The conditional mean is a linear spline, fitted to the sample, so the inputs may depend on each other.
    """
    roots = np.sqrt(sample.weights)[:, None]
    centred = sample.outputs - sample.weights @ sample.outputs
    centred /= np.abs(sample.outputs).max(0)
    varies: Mask = np.abs(centred).max(0) > 1e-12  # NaN does not
    centred = np.where(varies, centred, 0) * roots
    count = min(2 + len(roots) // 30, 17)
    levels = [0, *special.ndtr(np.linspace(-3, 3, count)[1:-1]), 1]
    shares = []
    for column in np.nan_to_num(sample.inputs).T:
        knots = np.unique(column)
        if len(knots) > max(count, len(column) // 2) or len(knots) > 64:
            knots = np.unique(percentiles(column[:, None], sample.weights, levels))
        design = np.column_stack([np.interp(column, knots, hat) for hat in np.eye(len(knots))]) * roots
        explained = design @ np.linalg.lstsq(design, centred, rcond=None)[0]
        shares.append((explained**2).sum(0) / (centred**2).sum(0))
    return np.array(shares).clip(0, 1)


@quiet
def _standardised(values: Floats, weights: Floats) -> Floats:
    """The finite columns that vary, in logarithms if positive, with mean 0 and deviation 1."""
    values = values[:, np.isfinite(values).all(0) & (np.ptp(values, axis=0) > 0)]
    values = np.where((values > 0).all(0), np.log(values), values)
    values = values - np.average(values, 0, weights)
    return np.asarray(values / np.sqrt(np.average(values**2, 0, weights)))


def thinned(sample: Sample, size: int, kept: Sequence[int] = ()) -> Sample:
    """About `size` of the points, weighted to give the same means of low polynomials and of the outputs `kept`.

    Tchakaloff's theorem says that there are such points, and non-negative least squares finds them.
    """
    from numpy.polynomial.chebyshev import chebvander
    from scipy.linalg import orth
    from scipy.optimize import nnls

    weights = sample.weights.clip(0)
    columns = _standardised(sample.inputs, weights).T
    if len(weights) <= size:
        return sample._replace(weights=weights / weights.sum())
    count = len(columns)
    degree = max(own for own in range(size) if math.comb(count + own, own) <= size) if count else 0
    powers = [chebvander(column / np.abs(column).max(), max(degree, 2)).T for column in columns]
    features = [np.ones(len(weights)), *(power for own in powers for power in own[1:3])]
    for factors in itertools.combinations_with_replacement(range(count + 1), degree):
        features.append(features[0] * math.prod(powers[own][factors.count(own)] for own in set(factors) - {count}))
    features += [own / np.abs(own).max() for own in sample.outputs.T[list(kept)] if 0 < np.abs(own).max() < math.inf]
    roots = np.sqrt(weights)
    basis = orth(np.column_stack(features) * roots[:, None]).T
    chosen = roots * nnls(basis, basis @ roots, maxiter=50 * len(weights))[0]
    used = chosen > 0
    return Sample(sample.inputs[used], sample.outputs[used], chosen[used] / chosen.sum())
