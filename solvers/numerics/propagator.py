"""exp(A t) and its integral for a small generator, with every entry right to its own digits.

A short step comes from the uniformised series and longer ones from squaring, so all terms are positive.
Stiffness costs only its logarithm. scipy's `expm` is accurate in norm alone, and loses tiny entries.
Source: scaling and squaring, as in Moler and Van Loan, Nineteen Dubious Ways to Compute the Exponential of a Matrix.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from smod.solvers.numerics.accuracy import ROUNDING, SUBNORMAL
from smod.solvers.numerics.arrays import Floats, Indices
from smod.solvers.numerics.quadrature import Rule
from smod.solvers.numerics.uniformisation import poisson
from smod.statelang.errors import NoAnswerError

_MOST_TERMS = 150  # beyond, the series' weights underflow
_SPARE_TERMS = 16  # beyond the longest path: at half a jump a step, the rest is below rounding
_SMALL = 16  # states, up to which a product costs less than the call
_FASTEST = 1e305  # a rate whose step is still a normal float
_FLOATS = 1 << 23  # in one temporary array


class Propagator:
    """Results are rows `[b | s]`: the law of the state at the end, then the time in each state until then."""

    def __init__(self, rates: Floats, leak: Floats) -> None:
        """`rates` has a zero diagonal, and `leak` is each state's rate of leaving the block."""
        self.size = size = len(leak)
        self._leak = leak
        self._total = np.concatenate([np.ones(size), leak])  # a row times this is its total probability
        outflow = rates.sum(axis=1) + leak
        fastest = float(outflow.max(initial=0))
        if fastest > _FASTEST:
            cause = f"a state is left at rate {fastest:.3g}, too fast to follow in floating point"
            raise NoAnswerError(cause, fix="use a smaller unit of time, or make that step 'immediately'")
        # A power of two, so that times split into steps without rounding.
        self.rate = 2.0 ** math.ceil(math.log2(1.1 * fastest)) if fastest else 1.0
        self.is_still = not outflow.any()
        self._step = 0.5 / self.rate
        self._jumps = (rates + np.diag(self.rate - outflow)) / self.rate
        self._terms = min(size + _SPARE_TERMS, _MOST_TERMS)
        self._chunk = max(1, _FLOATS // (self._terms * size))
        self._all_powers: Floats | None = None
        self._levels: list[Floats] = []

    def at(self, rows: Indices, times: Floats) -> Floats:
        """One row for each state and its finite time."""
        results = self._short(rows, np.fmod(times, self._step))
        longest = float(times.max(initial=0))
        if longest < self._step:
            return results
        # A count of steps that overflows is even, and reads as such.
        with np.errstate(over="ignore"):
            spans = np.ldexp(self._step, np.arange(self._levels_within(longest) + 1))
            counts = np.floor(times / spans[:, None])
            odd = counts[:-1] != 2 * counts[1:]
        for level, chosen in enumerate(odd):
            if (places := chosen.nonzero()[0]).size:
                results[places] = self._advance(results.take(places, axis=0), self._level(level))
        return results

    def averaged(self, rows: Indices, rule: Rule) -> Floats:
        """One row for each state, averaged over the rule's times."""
        rest = self._resting_level(float(rule.times[-1]))
        if rest is None:
            return self._averaged(rows, rule)
        # A long tail is followed only until nothing changes any more.
        horizon = math.ldexp(self._step, rest)
        results = self._averaged(rows, rule._replace(times=np.minimum(rule.times, horizon)))
        overtime = rule.weights @ np.maximum(rule.times - horizon, 0)
        results[:, self.size :] += overtime * self._level(rest)[rows, : self.size]
        return results

    def _levels_within(self, time: float) -> int:
        return math.frexp(time)[1] - math.frexp(self._step)[1] + 1

    def _resting_level(self, longest: float) -> int | None:
        """The level from which b stays the same in every entry, if that comes well before the longest time."""
        for level in range(4, self._levels_within(longest) - 2):
            now, later = (self._level(number)[:, : self.size] for number in (level, level + 1))
            # A slow leak would not show in the entries until much later.
            if (np.abs(later - now) <= ROUNDING * now + SUBNORMAL).all() and (now @ self._leak <= SUBNORMAL).all():
                return level
        return None

    def _averaged(self, rows: Indices, rule: Rule) -> Floats:
        cells = np.floor(rule.times / self._step)
        series = self._series(rule.times - cells * self._step) * rule.weights[:, None, None]
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        cells, series = cells[firsts], np.add.reduceat(series, firsts)
        masses = np.add.reduceat(rule.weights, firsts)
        results = np.empty((len(rows), 2 * self.size))
        for part in _slices(len(rows), min(self._chunk, max(1, _FLOATS // (len(cells) * self.size)))):
            short = np.tensordot(series, self._powers(rows[part]), 1)  # by cell, half, row and state
            groups = short.transpose(0, 2, 1, 3).reshape(len(cells), -1, 2 * self.size)
            results[part] = self._merge(groups, cells, masses, rows[part])
        return results

    def _merge(self, groups: Floats, cells: Floats, masses: Floats, rows: Indices) -> Floats:
        """Sums the groups, each moved on by its number of steps. Neighbours share their longer moves."""
        level = 0
        while cells[-1]:
            if (odd := (cells % 2).nonzero()[0]).size:
                doubling = self._level(level)
                moved = groups[odd].reshape(-1, self.size) @ doubling[:, : self.size]
                moved = moved.reshape(len(odd), len(rows), -1)
                moved[:, :, self.size :] += masses[odd, None, None] * doubling[rows, self.size :]
                groups[odd] = moved
            cells, level = np.floor(cells / 2), level + 1
            firsts = np.flatnonzero(np.diff(cells, prepend=-1))
            if len(firsts) < len(cells):
                cells = cells[firsts]
                groups, masses = np.add.reduceat(groups, firsts), np.add.reduceat(masses, firsts)
        return np.asarray(groups[0])

    def _advance(self, results: Floats, level: Floats) -> Floats:
        moved: Floats = results[:, : self.size].dot(level)
        times = moved[:, self.size :]
        times += results[:, self.size :]
        return moved

    def _level(self, level: int) -> Floats:
        """All rows at 2 ** level steps."""
        while len(self._levels) <= level:
            if self._levels:
                results = self._advance(self._levels[-1], self._levels[-1])
            else:
                results = self._short(np.arange(self.size), np.full(self.size, self._step))
            # Each squaring would double the rounding error in a row's total probability.
            results /= results.dot(self._total)[:, None]
            self._levels.append(results)
        return self._levels[level]

    def _series(self, times: Floats) -> Floats:
        """For each time, the weights of the powers in b and in s: Poisson probabilities and tails."""
        chances = poisson(self.rate * times[:, None], 0, self._terms + 1)
        weights: Floats = chances.dot(_spreading(self._terms)).reshape(len(times), 2, self._terms)
        weights[:, 1] /= self.rate
        return weights

    def _short(self, rows: Indices, times: Floats) -> Floats:
        results = np.empty((len(rows), 2 * self.size))
        for part in _slices(len(rows), self._chunk):
            powers = self._powers(rows[part]).transpose(1, 0, 2)
            results[part] = (self._series(times[part]) @ powers).reshape(-1, 2 * self.size)
        return results

    def _powers(self, rows: Indices) -> Floats:
        """Some rows of each power of the jump matrix, by power, row and state."""
        if self._chunk < self.size:
            distinct, places = np.unique(rows, return_inverse=True)
            return self._powers_of(distinct)[:, places]
        if self._all_powers is None:
            self._all_powers = self._doubled() if self.size <= _SMALL else self._powers_of(np.arange(self.size))
        return self._all_powers.take(rows, axis=1)

    def _doubled(self) -> Floats:
        """All the powers, in few products: each doubles their number."""
        stacked, power = np.eye(self.size), self._jumps
        for _ in range((self._terms - 1).bit_length()):
            stacked, power = np.concatenate([stacked, stacked.dot(power)]), power.dot(power)
        return stacked.reshape(-1, self.size, self.size)[: self._terms]

    def _powers_of(self, rows: Indices) -> Floats:
        sparse = self.size > 100 and np.count_nonzero(self._jumps) < self.size**2 / 20
        jumps = scipy.sparse.csc_array(self._jumps) if sparse else self._jumps
        powers = np.zeros((self._terms, len(rows), self.size))
        powers[0, np.arange(len(rows)), rows] = 1
        for power in range(1, self._terms):
            powers[power] = powers[power - 1] @ jumps
        return powers


@functools.lru_cache(maxsize=16)
def _spreading(terms: int) -> Floats:
    """Takes the probabilities of 0 to `terms` to all but the last, then to the chance of exceeding each."""
    return np.concatenate([np.eye(terms + 1, terms), np.tri(terms + 1, terms, -1)], axis=1)


def _slices(count: int, length: int) -> Iterator[slice]:
    return (slice(start, start + length) for start in range(0, count, length))
