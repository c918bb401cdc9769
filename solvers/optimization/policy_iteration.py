"""State-dependent intervals by policy iteration: one global search in one dimension for each state.

Each state has a pool of candidate values whose outcomes are computed once. The best policy within the
pools is found, the pools gain points around each state's best local optima, and so on until nothing moves.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from smod.compiler.arrays import Floats, Indices
from smod.compiler.process import Process
from smod.compiler.usage import LawOfDecision, Use
from smod.solvers.linear.dense import fundamental
from smod.solvers.optimization.axes import Axis
from smod.solvers.optimization.decision_process import DecisionProcess, UnsuitableError
from smod.solvers.optimization.linear_form import Weights

_MOST_FLOATS = 2e8
_ROUNDS = 40
_SETTLED = 1e-5  # relative move of an optimum; the objective changes by its square
_STENCIL = np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 1])


class PolicyIteration:
    def __init__(
        self,
        process: Process,
        axes: Sequence[Axis],
        uses: Mapping[str, list[Use]],
        measures: Sequence[str],
        never: float,
    ) -> None:
        """Each axis is the interval of one state, and is positive and finite in `process`."""
        self._measures = measures
        self._model = model = DecisionProcess(process, measures, never)
        draw_of = {state: draw for draw, state in enumerate(model.states.tolist())}
        self._axes = axes = [axis for axis in axes if uses[axis.key][0].states[0] in draw_of]
        width = max((len(axis.points) for axis in axes), default=0)
        if not axes or 2 * width * len(axes) * model.size > _MOST_FLOATS or any(axis.unit for axis in axes):
            raise UnsuitableError
        self._draws = np.array([draw_of[uses[axis.key][0].states[0]] for axis in axes])
        self._laws = [LawOfDecision(process, axis.key, uses[axis.key][0]) for axis in axes]
        self._rows = np.arange(len(axes))
        self._policy = np.empty((model.size, model.size + 1 + len(measures)))
        if len(axes) < model.size:
            self._policy = model.with_laws(np.arange(model.size), [model.draws.laws[n] for n in model.draws.choice])
        self._values = np.full((len(axes), width), math.nan)
        for row, axis in zip(self._values, axes, strict=True):
            row[: len(axis.points)] = axis.points
        self._outcomes = self._outcomes_of(self._values)
        self._bounds = np.array([[0, len(axis.points) - 1] for axis in axes])
        self._reference = 0

    def _outcomes_of(self, values: Floats) -> Floats:
        found = np.full((*values.shape, self._policy.shape[1]), math.nan)
        rows, columns = (values == values).nonzero()
        if all(law.is_the_time for law in self._laws):
            found[rows, columns] = self._model.with_times(self._draws[rows], values[rows, columns])
        else:
            laws = [self._laws[row](value) for row, value in zip(rows, values[rows, columns].tolist(), strict=True)]
            found[rows, columns] = self._model.with_laws(self._draws[rows], laws)
        found[rows, columns, self._draws[rows]] = 0  # a return to the same draw changes nothing
        return found

    def solve(self, weights: Weights, tolerance: float) -> tuple[dict[str, float], dict[str, float]]:
        """The values that minimise the weighted measures, and the same with bounds wherever they are as good."""
        self._weights = np.array([0.0, *(weights.get(name, 0.0) for name in self._measures)])
        self._evaluated: dict[bytes, tuple[float, Floats, Floats]] = {}
        usable = np.abs(self._outcomes).sum(axis=2) < 1e100
        if not usable.any(axis=1).all():
            raise UnsuitableError
        middle = np.abs(np.arange(usable.shape[1]) - self._bounds[:, 1:] / 2)
        choice = np.where(usable, middle, math.inf).argmin(axis=1)
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                choice, gain, tests = self._improve(choice)
                if not self._add_candidates(tests):
                    break
            bounded = self._prefer_bounds(choice, gain, tests, tolerance)
        keys = [axis.key for axis in self._axes]
        best, preferred = (
            dict(zip(keys, self._values[self._rows, c].tolist(), strict=True)) for c in (choice, bounded)
        )
        return best, preferred

    def _evaluate(self, choice: Indices) -> tuple[float, Floats, Floats]:
        """The policy's gain, the relative value of each draw, and its share of time."""
        if (key := choice.tobytes()) not in self._evaluated:
            self._policy[self._draws] = self._outcomes[self._rows, choice]
            self._evaluated = {key: self._evaluate_policy()}
        return self._evaluated[key]

    def _evaluate_policy(self) -> tuple[float, Floats, Floats]:
        size = self._model.size
        chances, times, rewards = (
            self._policy[:, :size],
            self._policy[:, size],
            self._policy[:, size:] @ self._weights,
        )
        for last in (False, True):
            others = np.arange(size) != self._reference
            rows = chances[others]
            stays = fundamental(rows[:, others], rows[:, self._reference])
            visits = np.ones(size)
            visits[others] = chances[self._reference, others] @ stays
            if visits.max() < 1e6 or last:
                break
            self._reference = int(visits.argmax()) if np.isfinite(visits).all() else _recurrent(chances)
        time = visits @ times
        gain, values = float(visits @ rewards / time), np.zeros(size)
        values[others] = stays @ (rewards - gain * times)[others]
        return gain, values, visits * times / time

    def _improve(self, choice: Indices) -> tuple[Indices, float, Floats]:
        """The best policy in the pools, its gain, and what each candidate would earn per unit of time."""
        size = self._model.size
        chances, times = self._outcomes[:, :, :size], self._outcomes[:, :, size]
        rewards, leaving = self._outcomes[:, :, size:] @ self._weights, chances.sum(axis=2)
        unusable, sizes = np.isnan(rewards) | (rewards > 1e100), np.abs(rewards)
        for _ in range(100):
            gain, values, _ = self._evaluate(choice)
            if not math.isfinite(gain + values.sum()):
                raise UnsuitableError
            own = leaving * values[self._draws, None]
            tests = (rewards + chances @ values - own) / times
            tests[np.isnan(tests) | unusable] = math.inf
            noise = 1e-14 * (sizes + chances @ np.abs(values) + np.abs(own)) / times
            best = np.where(tests < math.inf, tests + noise, math.inf).argmin(axis=1)
            better = (tests + noise)[self._rows, best] < tests[self._rows, choice] - noise[self._rows, choice]
            if not better.any():
                self._noise = noise
                return choice, gain, tests
            choice = np.where(better, best, choice)
        raise UnsuitableError

    def _add_candidates(self, tests: Floats) -> bool:
        """Adds points, ever closer, about the vertex of the parabola through each of the two best local optima."""
        order = self._values.argsort(axis=1)
        rows = self._rows[:, None]
        places, heights, noise = (
            np.log(self._values[rows, order]),
            tests[rows, order],
            self._noise[rows, order],
        )
        before, after = places[:, 1:-1] - places[:, :-2], places[:, 2:] - places[:, 1:-1]
        fall, rise = heights[:, :-2] - heights[:, 1:-1], heights[:, 2:] - heights[:, 1:-1]
        curvature = (fall / before + rise / after) / (before + after)
        shift = (fall / before - curvature * before) / (2 * curvature)
        bottom = heights[:, 1:-1] - curvature * shift**2
        # A valley is worth a look while it may be the lowest, and is deeper than the rounding.
        depth = np.maximum(fall, rise)
        promising = bottom - depth / 2 <= heights.min(axis=1, keepdims=True)
        unsettled = (np.abs(shift) > _SETTLED) | (np.maximum(before, after) > 3e-3)
        valley = (fall >= 0) & (rise >= 0) & np.isfinite(bottom) & promising & unsettled & (depth > 20 * noise[:, 1:-1])
        centres, spacing = (
            places[:, 1:-1] + shift,
            np.clip(np.abs(shift), 1e-2, np.maximum(before, after) / 8),
        )
        # An optimum may hide between a finite bound and the next point.
        for row, column in enumerate(heights.argmin(axis=1).tolist()):
            inward = 1 if column == 0 else -1 if order[row, column] == self._bounds[row, 1] else 0
            if inward and 1e-5 < (gap := abs(places[row, column + inward] - places[row, column])) < math.inf:
                slot = 0 if inward > 0 else -1
                valley[row, slot], bottom[row, slot] = True, -math.inf
                centres[row, slot], spacing[row, slot] = places[row, column] + inward * gap / 50, gap / 51
        if not valley.any():
            return False
        chosen = np.where(valley, bottom, math.inf).argsort(axis=1)[:, : min(2, valley.sum(axis=1).max())]
        added = np.exp(centres[rows, chosen, None] + spacing[rows, chosen, None] * _STENCIL)
        added[~valley[rows, chosen]] = math.nan
        added = added.reshape(len(rows), -1)
        low, high = self._values[rows, self._bounds].T[:, :, None]
        known = (np.abs(added[:, :, None] / self._values[:, None, :] - 1) < _SETTLED / 2).any(axis=2)
        added[(added <= low) | (added >= high) | known] = math.nan
        if np.isnan(added).all():
            return False
        self._values = np.hstack([self._values, added])
        self._outcomes = np.hstack([self._outcomes, self._outcomes_of(added)])
        return True

    def _prefer_bounds(self, choice: Indices, gain: float, tests: Floats, tolerance: float) -> Indices:
        shares = self._evaluate(choice)[2][self._draws]
        losses = tests[self._rows[:, None], self._bounds] - tests[self._rows, choice, None]
        margin = tolerance * abs(gain) / 2
        for row in np.flatnonzero((choice[:, None] != self._bounds).all(axis=1)):
            side = int(losses[row, 1] <= losses[row, 0])
            # The stand-in for infinity is only near it, so the last word on that bound is the caller's.
            if side and losses[row, 1] <= 0:
                choice = np.where(self._rows == row, self._bounds[row, 1], choice)
            elif losses[row, side] * shares[row] <= 100 * margin:
                trial = np.where(self._rows == row, self._bounds[row, side], choice)
                if self._evaluate(trial)[0] <= gain + margin:
                    choice = trial
        return choice


def _recurrent(chances: Floats) -> int:
    lazy = chances + np.diag(chances.sum(axis=1) + 1e-300)
    for _ in range(30):
        lazy /= lazy.sum(axis=1, keepdims=True)
        lazy = lazy @ lazy
    return int(lazy.sum(axis=0).argmax())
