"""The shape and scale of the wear in each discrete state, as they vary with age."""

from __future__ import annotations

import bisect
import functools
import math

import numpy as np

from smod.compiler.components import AGE, GammaProcess
from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.values import Values
from smod.compiler.space.encoding import Keys
from smod.solvers.engines.wear.mesh import gauss
from smod.solvers.engines.wear.structure import switches
from smod.solvers.engines.wear.structure.points import PointEncoding, Points
from smod.solvers.refusals import only_by_simulation
from smod.statelang.errors import InputError, NoAnswerError

_REPEATING_LIVES = 30  # how far the switches of a repeating schedule are sought


class Schedule:
    def __init__(
        self, process: GammaProcess, encoding: PointEncoding, states: Keys, values: Values, level: float
    ) -> None:
        """`level` is the wear at which a life ends, or 0 if there is none."""
        self._process, self._encoding, self._states, self._values = process, encoding, states, values
        arguments = process.arguments.values()
        self.smooth = any(switches.varies_smoothly(term, AGE) for term in arguments)
        self._ages = any(switches.reads(term, AGE) for term in arguments)
        self.horizon = math.inf  # beyond it, the switches are not known
        self._survey(level)

    def at(self, ages: Floats) -> tuple[Floats, Floats]:
        """Shapes and scales, by age and state. Where nothing wears, the shape is 0."""
        points = self._points(ages)
        everywhere, span = np.arange(points.size), self._process.span
        read = {
            name: points.amounts(term, everywhere, f"the {name} of the wear", span)
            for name, term in self._process.arguments.items()
        }
        if "mean" in read:
            for position in np.flatnonzero((read["mean"] > 0) & (read["variance"] == 0)).tolist():
                cause = f"the wear has no variance {points.where(position)}"
                raise only_by_simulation(cause, span, self._values)
            for position in np.flatnonzero((read["mean"] == 0) & (read["variance"] > 0)).tolist():
                cause = f"the wear has a variance but a mean of 0 {points.where(position)}"
                raise InputError(cause, span, "wear only grows: make both 0, or both positive")
        shapes, scales = _shapes_and_scales(read)
        return shapes.reshape(len(ages), -1), scales.reshape(len(ages), -1)

    def _points(self, ages: Floats) -> Points:
        return Points(self._encoding, self._encoding.points(self._states, ages, AGE), self._values)

    def _survey(self, level: float) -> None:
        """Rough sizes for the meshes. Ages that no unit reaches may give any numbers, so none is refused here."""
        ages = switches.EVERY_SIZE if self._ages else np.ones(1)
        points = self._points(ages)
        with np.errstate(all="ignore"):
            read = {
                name: np.zeros(points.size) + points.evaluator.read(t) for name, t in self._process.arguments.items()
            }
            shapes, scales = (part.reshape(len(ages), -1) for part in _shapes_and_scales(read))
            speeds = np.nan_to_num(shapes * scales, posinf=0)
            worn = np.cumsum(speeds * np.diff(ages, prepend=0)[:, None], axis=0)
        wearing = np.flatnonzero(worn[-1] > 0)
        lives, typical = [], []
        for state in wearing:
            end = level or float(scales[speeds[:, state].argmax(), state])
            last = min(int(worn[:, state].searchsorted(end)), len(ages) - 1)
            if not self._ages:
                lives.append((end + float(scales[0, state])) / float(speeds[0, state]))
            else:
                lives.append(float(ages[worn[:, state].searchsorted(min(end, 0.99 * worn[-1, state]))]))
            shares = worn[: last + 1, state] / worn[last, state]
            typical += scales[: last + 1, state][(shares > 0.1) & (speeds[: last + 1, state] > 0)].tolist()
        self.lives = (min(lives, default=1.0), max(lives, default=1.0))
        self.scales = (min(typical, default=level or 1.0), max(typical, default=level or 1.0))
        self._level = level or self.scales[1]

    @functools.cached_property
    def breaks(self) -> list[float]:
        found = switches.switches_of(self._process.arguments.values(), AGE)
        samples = switches.EVERY_SIZE
        if any(map(switches.is_repeating, found)):
            self.horizon = _REPEATING_LIVES * self.lives[1]
            samples = np.linspace(1e-12, 1, 4000) * self.horizon
        elif self._ages:
            samples = np.union1d(samples, np.linspace(0, 4 * self.lives[1], 400)[1:])
        try:
            ages: list[float] = switches.places(
                found, AGE, self._encoding, self._states, self._values, samples
            ).tolist()
        except switches.TooManySwitchesError:
            raise self.refusal("the wear changes pace too often") from None
        return ages

    def stretch_end(self, age: float) -> float:
        """The next age at which the pace jumps or has a corner."""
        place = bisect.bisect_right(self.breaks, age * (1 + switches.SAME))
        if age >= self.horizon:
            raise self.refusal("some units outlive the part of this schedule that can be followed")
        return self.breaks[place] if place < len(self.breaks) else self.horizon

    def is_final(self, age: float) -> bool:
        return not self.smooth and self.stretch_end(age) == math.inf

    def inside(self, age: float) -> float:
        """An age well within the stretch that starts at this one."""
        return min((age + self.stretch_end(age)) / 2, 2 * age + self.lives[0])

    def step(self, age: float, longest: float, steps: int) -> float:
        """A time over which the pace is nearly linear."""
        (nodes, weights), (few, few_weights) = gauss(4), gauss(3)
        length = min(longest, 4 * max(age, self.lives[0]) / steps)
        if age > 1e9 * self.lives[1]:
            raise self.refusal("the wear slows down so much that some units never reach a stop")
        for _ in range(400):
            shapes, scales = self.at(age + length * np.concatenate([nodes, few]))
            means = shapes * scales * (length / self._level)
            paces = np.concatenate([means, means * scales / self.scales[1]], axis=1)
            size = max(1.0, float(paces.max()) * steps)
            bend = np.abs(weights @ paces[:4] - few_weights @ paces[4:]).max()
            if np.ptp(paces, axis=0).max() <= size * 2 / steps**2 and bend <= size * 1e-3 / steps**4:
                return length
            length /= 2
        raise self.refusal(f"the pace of the wear has no finite integral near age {age:.6g}")

    def refusal(self, cause: str) -> NoAnswerError:
        return only_by_simulation(cause, self._process.span, self._values)


def _shapes_and_scales(read: dict[str, Floats]) -> tuple[Floats, Floats]:
    first, second = (read["mean"], read["variance"]) if "mean" in read else (read["shape"], read["scale"])
    wears = (first > 0) & (second > 0)
    first, second = np.where(wears, first, 1), np.where(wears, second, 1)
    scales = second / first if "mean" in read else second
    return wears * (first / scales if "mean" in read else first), scales
