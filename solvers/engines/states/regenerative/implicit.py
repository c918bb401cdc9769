"""Solves an irreducible network whose periods are too large for their kernels to be formed."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg.blas import daxpy

from smod.compiler.expressions.arrays import Floats
from smod.compiler.space.second_core import SecondCore
from smod.solvers.engines.states.networks.network import Network
from smod.solvers.engines.states.regenerative.embedded import Flows, fill_period, outer_part
from smod.solvers.engines.states.regenerative.jump_counts import UNLIKELY, JumpCounter
from smod.solvers.engines.states.regenerative.periods import Period
from smod.solvers.engines.states.regenerative.preconditioner import memoryless_preconditioner
from smod.solvers.numerics.accuracy import EPSILON, ITERATIVE_TOLERANCE, TINY, Accuracy
from smod.solvers.numerics.linear.iteration import Problem, fixed_point
from smod.solvers.numerics.linear.stationary import ITERATION, not_converged
from smod.solvers.numerics.linear.sweeps import GaussSeidel

_NEAR = 1e-5  # a bound this small is held back by rounding alone
_RAREST = 1e-290  # in place of UNLIKELY: as far as floats go
_MOST_WORK, _MOST_WORK_WITH_FALLBACK = 1e10, 1e8  # multiplications in one pass
_MOST_WEIGHTS = 2e8  # floats kept, over all laws
_FEW_DIAGONALS = 16  # up to which storing by diagonals is quicker
_STEP_OVERHEAD = 5000  # what a product costs on the smallest chain, in entries


def solve_implicitly(network: Network, periods: list[Period], accuracy: Accuracy, has_fallback: bool) -> Flows:
    """With another method at hand, it gives up on stiffness that it could otherwise bear."""
    negligible = _RAREST if accuracy.careful else UNLIKELY
    most_work = _MOST_WORK_WITH_FALLBACK if has_fallback else _MOST_WORK
    kernels = [_Series(period, negligible, most_work) for period in periods]
    guide, balance = memoryless_preconditioner(network, periods)
    outer, place, edges = outer_part(network)
    drawing = np.zeros(len(outer), bool)
    drawing[place[network.draws.nodes]] = True

    def through_periods(x: Floats) -> Floats:
        arriving = np.zeros(len(x))
        for kernel in kernels:
            arriving[place[kernel.period.exits]] += kernel.arrivals(x[place[kernel.period.draws.nodes]])
        return arriving

    sweep = GaussSeidel(edges, len(outer), SecondCore(), (drawing, through_periods))

    def precondition(change: Floats) -> Floats:
        whole = np.zeros(network.size)
        whole[outer] = sweep.imbalance(change)
        return balance(whole)[outer]

    tolerance = (accuracy.tolerance or ITERATIVE_TOLERANCE) / 4
    guess = guide[outer] / guide[outer].max()
    guided = Problem(sweep, sweep.conserved, guess, precondition, floor=guess)
    estimate = fixed_point(guided, tolerance, 300, accuracy.progress)
    plain = Problem(sweep, sweep.conserved, estimate.values + TINY)
    if accuracy.careful:  # without the floor, so that the rarest states get digits of their own
        estimate = fixed_point(plain._replace(precondition=precondition), tolerance, 100, accuracy.progress)
    # Plain sweeps are safer, but cannot improve on a result that only rounding holds back.
    if not estimate.error <= max(tolerance, _NEAR):
        estimate = fixed_point(plain, tolerance, 400, accuracy.progress)
    if not estimate.error <= 4 * tolerance:
        raise not_converged(estimate.error, network.size)
    completions = [kernel.completion() for kernel in kernels]

    def spread(values: Floats) -> Floats:
        whole = np.zeros(network.size)
        # Two more sweeps give each stop, however rare, the accuracy of the draws that lead to it.
        whole[outer] = sweep(sweep(values))
        for kernel, completion in zip(kernels, completions, strict=True):
            fill_period(whole, kernel.period, kernel.times(whole[kernel.period.draws.nodes]), completion)
        return whole

    values = spread(estimate.values)
    bounds = spread(estimate.bounds) + negligible * np.where(network.timed, values[network.timed].max(), 1)
    return Flows(values, max(kernel.error for kernel in kernels), f"uniformisation and {ITERATION}", bounds)


class _Series:
    """The kernel of a period as a map on vectors, by uniformisation: b and s are never formed."""

    def __init__(self, period: Period, negligible: float, most_work: float) -> None:
        """Numbers of jumps less likely than `negligible` are left out. `most_work` limits one pass."""
        self.period = period
        numbers, self._choice = np.unique(period.draws.choice, return_inverse=True)
        entries = int((period.rates != 0).sum()) + len(period.timed)
        most_jumps = min(most_work / (entries + _STEP_OVERHEAD), _MOST_WEIGHTS / len(numbers))
        chain = JumpCounter(period, negligible, most_jumps)
        self._jumps, self._moves = _for_products(chain.jumps), _for_products(chain.jumps.T)
        by_law = [chain.counts(period.draws.laws[number]) for number in numbers]
        self._counts = np.zeros((max(len(counts.chances) for counts in by_law), len(by_law)))  # by jumps, then law
        for column, counts in zip(self._counts.T, by_law, strict=True):
            column[: len(counts.chances)] = counts.chances
        waits = np.cumsum(self._counts[::-1], axis=0)[::-1][1:] / chain.rate
        self._waits = np.concatenate([waits, [[counts.excess for counts in by_law]]])
        self.error = max(counts.error for counts in by_law) + EPSILON * math.sqrt(len(self._counts))
        self.is_leaky = bool(period.leak.any())

    def _mixed(self, weights: Floats, masses: Floats) -> Floats:
        """The sum over k of (masses * weights[k]) P^k, by Horner's rule, so that all laws share one pass."""
        entries, size = self.period.draws.entries, len(self.period.timed)
        start = np.bincount(entries, masses, size)
        total = np.zeros(size)
        for row in weights[::-1]:
            total = self._moves @ total
            if len(row) == 1:
                total = daxpy(start, total, a=row[0])
            elif row.any():
                total += np.bincount(entries, masses * row[self._choice], size)
        return total

    def times(self, masses: Floats) -> Floats:
        return self._mixed(self._waits, masses)

    def arrivals(self, masses: Floats) -> Floats:
        if self._counts.shape[1] > 1 or not self.is_leaky:
            times = self.times(masses) if self.is_leaky else np.zeros(len(self.period.timed))
            return self.period.arrivals(self._mixed(self._counts, masses), times)
        # With one law, b and s can share their powers.
        power = np.bincount(self.period.draws.entries, masses, len(self.period.timed))
        ends, times = self._counts[0, 0] * power, np.zeros(len(power))
        for count, wait in zip(self._counts[1:, 0], self._waits[:-1, 0], strict=True):
            times = daxpy(power, times, a=wait)
            power = self._moves @ power
            ends = daxpy(power, ends, a=count)
        return self.period.arrivals(ends, times)

    def completion(self) -> Floats:
        """For each draw, the probability that its clock expires."""
        staying, chances = np.ones(len(self.period.timed)), np.zeros(len(self._choice))
        if not self.is_leaky:
            return chances + 1
        if self._counts.shape[1] == 1:
            mixed = np.zeros(len(staying))
            for count in self._counts[::-1, 0]:
                mixed = self._jumps @ mixed
                mixed += count
            return mixed[self.period.draws.entries]
        for row in self._counts:
            if row.any():
                chances += row[self._choice] * staying[self.period.draws.entries]
            staying = self._jumps @ staying
        return chances


def _for_products(matrix: Any) -> Any:
    """A narrow band multiplies about twice as fast when it is stored by diagonals."""
    entries = scipy.sparse.coo_array(matrix)
    offsets = entries.col - entries.row
    if len(offsets) and (width := int(np.ptp(offsets)) + 1) <= min(_FEW_DIAGONALS, 2 * len(offsets) / matrix.shape[0]):
        lowest, size = int(offsets.min()), matrix.shape[0]
        data = np.bincount((offsets - lowest).astype(np.int64) * size + entries.col, entries.data, width * size)
        return scipy.sparse.dia_array((data.reshape(width, size), lowest + np.arange(width)), shape=matrix.shape)
    return scipy.sparse.csr_array(matrix)
