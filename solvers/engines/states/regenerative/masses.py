"""A node's mass by the number of jumps left before the clock expires. Only the stretch that holds mass is stored."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats

# A cycle starts with a large mass and profiles rest on a floor, which keeps them off the slow subnormal numbers.
MASS, NOTHING = 1e100, 1e-205
_FLOOR = 1e-230
_FADED = NOTHING / MASS / 1e10  # a share that leaves nothing of any mass, even summed over a whole profile
_LONG = 2048  # from here on, trimming saves more than it costs


class Profile(NamedTuple):
    masses: Floats  # with the most jumps left first
    fewest: int = 0  # the jumps left at the last entry

    @property
    def length(self) -> int:
        return len(self.masses) + self.fewest

    @property
    def expired(self) -> float:
        return 0.0 if self.fewest else float(self.masses[-1])

    def jumping(self) -> Profile:
        """The mass that makes another jump, with one fewer left."""
        return Profile(self.masses, self.fewest - 1) if self.fewest else Profile(self.masses[:-1])

    def times(self, factor: float) -> Profile:
        return Profile(self.masses * factor, self.fewest)

    def with_self_loops(self, stay: float) -> Profile:
        """With all the jumps that leave the state as it is."""
        masses, fewest = self
        if fewest and stay:
            longest = math.log(_FADED) / math.log(stay) if stay < 1 else math.inf
            added = math.ceil(min(fewest, longest))
            masses, fewest = np.concatenate([masses, np.zeros(added)]), fewest - added
        return Profile(with_self_loops(masses, stay), fewest).trimmed(NOTHING)

    def trimmed(self, least: float) -> Profile:
        if len(self.masses) < _LONG or min(self.masses[0], self.masses[-1]) > least:
            return self
        held = self.masses > least
        first, dropped = int(held.argmax()), int(held[::-1].argmax())
        if not held[first]:
            return Profile(self.masses[-1:], self.fewest)
        return Profile(self.masses[first : len(held) - dropped], self.fewest + dropped)


def with_self_loops(arriving: Floats, stay: float) -> Floats:
    """Solves y[k] = arriving[k] + stay * y[k - 1]."""
    if not stay:
        return arriving
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], [1.0, -stay], arriving + _FLOOR))


def added(first: Profile | None, second: Profile) -> Profile:
    """The sum, which may overwrite either."""
    if first is None:
        return second
    whole, part = (first, second) if len(first.masses) >= len(second.masses) else (second, first)
    if part.fewest < whole.fewest or part.length > whole.length:
        fewest = min(whole.fewest, part.fewest)
        whole = added(Profile(np.zeros(max(whole.length, part.length) - fewest), fewest), whole)
    start = whole.length - part.length
    whole.masses[start : start + len(part.masses)] += part.masses
    return whole
