"""Carries rows through time, while no inspection or age limit comes.

A change is a matrix with a row for each node: it turns rows into `rows + weights @ change`. Leaving out the identity
keeps the digits of very short times.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.solvers.engines.wear.mesh import TINY, TooFineError, gauss
from smod.solvers.engines.wear.nodes import Nodes
from smod.solvers.engines.wear.structure.switches import SAME

NEGLIGIBLE = 1e-15  # of probability
_TERMS = 13  # of the exponential series, for a norm of at most 1/2
_MOST_STEPS = 4000
_LONGEST = 1e200  # in the shortest stays on a node; a longer time would overflow


def changed(rows: Floats, change: Floats) -> Floats:
    return rows + rows[:, : len(change)] @ change


def doubled(change: Floats) -> Floats:
    found = change + changed(change, change)
    weights = found[:, : len(found)]
    sizes = np.abs(weights)
    weights[sizes < TINY * sizes.max(initial=0)] = 0
    return found


class Steady:
    """The flow of one generator, by its changes over times that double."""

    def __init__(self, generator: Floats) -> None:
        self.generator, self._size = generator, len(generator)
        norm = float(np.abs(generator[:, : self._size]).sum(axis=1).max(initial=0))
        if not norm < math.inf:
            raise TooFineError
        self._unit = 0.5 / norm if norm else math.inf
        self._ladder: list[Floats] = []
        self._wholes: dict[float, Floats] = {}  # the latest

    def change(self, rows: Floats, times: Floats) -> Floats:
        """What each row gains in its own time."""
        counts, rests = np.divmod(np.minimum(times, _LONGEST * self._unit), self._unit)
        found = self._series(rows[:, : self._size] @ self.generator, rests[:, None])
        rung = 0
        while counts.any():
            counts, odd = np.divmod(counts, 2)
            if (chosen := np.flatnonzero(odd)).size:
                found[chosen] += (rows[chosen, : self._size] + found[chosen, : self._size]) @ self._rung(rung)
            rung += 1
        return found

    def after(self, rows: Floats, time: float) -> Floats:
        time = min(time, _LONGEST * self._unit)
        pieces = math.ceil(time / self._unit / 6)
        if self._ladder or pieces * len(rows) > self._size / 4:
            return rows + self.change(rows, np.full(len(rows), time))
        # For a few rows and a short time, a longer series is cheaper than products of whole matrices.
        for _ in range(pieces := max(pieces, 1)):
            reach = time / pieces / self._unit / 2
            rows = rows + self._series(rows[:, : self._size] @ self.generator, time / pieces, 9 + int(6 * reach))
        return rows

    def whole(self, time: float) -> Floats:
        """The change over one time, for all nodes."""
        time = min(time, _LONGEST * self._unit)
        doublings = max(0, math.ceil(math.log2(time / self._unit))) if time / self._unit else 0
        if time not in self._wholes:
            change = self._series(self.generator, math.ldexp(time, -doublings))
            for _ in range(doublings):
                change = _conserving(doubled(change))
            self._wholes = {time: change}
        return self._wholes[time].copy()

    def _series(self, slopes: Floats, times: Floats | float, terms: int = _TERMS) -> Floats:
        term = found = slopes * times
        for power in range(2, terms + 1):
            term = term[:, : self._size] @ self.generator * (times / power)
            found = found + term
        return found

    def _rung(self, rung: int) -> Floats:
        while len(self._ladder) <= rung:
            self._ladder.append(_conserving(doubled(self._ladder[-1])) if self._ladder else self.whole(self._unit))
        return self._ladder[rung]


def _conserving(change: Floats) -> Floats:
    """Rounding would double with each doubling where the chain never ends. `ENDED` follows the nodes."""
    size = len(change)
    weights = change[:, : size + 1]
    drift = weights.sum(axis=1) / (np.abs(weights).sum(axis=1) + 1e-300)
    weights -= drift[:, None] * np.abs(weights)
    return change


class Flow:
    def __init__(self, nodes: Nodes, *, watched: Floats | None = None) -> None:
        """Under continuous monitoring, `watched` is what a unit of time adds to each row."""
        self._nodes, self._schedule, self._watched = nodes, nodes.outline.schedule, watched
        self._steadies: dict[bytes, Steady] = {}
        self._by_stretch: dict[float, Steady] = {}
        self._steps = 0

    def steady(self, age: float) -> Steady:
        """The flow of the stretch that starts at this age."""
        end = self._schedule.stretch_end(age)
        if end not in self._by_stretch:
            shapes, scales = self._schedule.at(np.array([self._schedule.inside(age)]))
            key = shapes.tobytes() + scales.tobytes()
            if key not in self._steadies:
                self._steadies[key] = self._steady(shapes, scales)
            self._by_stretch[end] = self._steadies[key]
        return self._by_stretch[end]

    def _steady(self, shapes: Floats, scales: Floats) -> Steady:
        generator = self._nodes.generator(shapes, scales)
        if self._watched is not None:
            generator = self._nodes.inspected(generator) + self._watched
        return Steady(generator)

    def is_past_ageing(self, rows: Floats, age: float) -> bool:
        """Whether the pace will never change again, or no longer matters to these rows."""
        nodes = self._nodes
        wearing = np.abs(rows[:, : nodes.size][:, ~nodes.is_beyond]).sum(axis=1).max(initial=0)
        return bool(wearing < NEGLIGIBLE) or self._schedule.is_final(age)

    def advance(self, rows: Floats, age: float, end: float) -> Floats:
        """An infinite end gives the outcome, with no weight left on any node."""
        size = self._nodes.size
        while age < end * (1 - SAME) and np.abs(rows[:, :size]).sum() > NEGLIGIBLE**2:
            if self.is_past_ageing(rows, age):
                steady = self.steady(age if self._schedule.is_final(age) else 0)
                if end < math.inf:
                    return steady.after(rows, end - age)
                outcome = self._nodes.ledger.settle(steady.generator[:, :size], steady.generator[:, size:])
                return np.hstack([np.zeros((len(rows), size)), rows[:, size:] + rows[:, :size] @ outcome])
            longest = min(end, self._schedule.stretch_end(age)) - age
            if self._schedule.smooth:
                length = self.step(age, longest)
                for half in self.halves(age, length):
                    rows = half.after(rows, length / 2)
            else:
                rows, length = self.steady(age).after(rows, longest), longest
            age += length
        return rows

    def step(self, age: float, longest: float) -> float:
        """How far one pair of halves may go."""
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise self._schedule.refusal(f"following this wear through its ages takes more than {_MOST_STEPS:,} steps")
        return self._schedule.step(age, longest, self._nodes.resolution.steps)

    def halves(self, age: float, length: float) -> list[Steady]:
        """Two steady flows, for half the time each, with the same first two moments as a smooth pace.

        This is the commutator-free Magnus method of order 4.
        """
        places, weights = gauss(4)
        shapes, scales = self._schedule.at(age + length * places)
        return [self._steady(shapes * (weights * (1 + side * (places - 0.5)))[:, None], scales) for side in (-4, 4)]

    def intervals(self, age: float, interval: float, count: int) -> Iterator[Floats]:
        """The change over one interval in each half of `count` of them. Part of the pace's slope lies within each."""
        early, late = (half.generator for half in self.halves(age, count * interval))
        slope = (late - early) / 2
        for side in (-1, 1):
            middle = (early + late) / 2 + side * (1 - 1 / count**2) * slope
            first, second = (Steady(middle + part * slope / count).whole(interval / 2) for part in (-1, 1))
            yield second + changed(first, second)
