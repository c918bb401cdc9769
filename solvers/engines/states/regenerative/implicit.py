"""Solves an irreducible network whose periods are too large for their kernels to be formed."""

from __future__ import annotations

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.space.second_core import SecondCore
from smod.solvers.engines.states.networks.network import Network
from smod.solvers.engines.states.regenerative.embedded import Flows, fill_period, outer_part
from smod.solvers.engines.states.regenerative.jump_counts import UNLIKELY
from smod.solvers.engines.states.regenerative.periods import Period
from smod.solvers.engines.states.regenerative.preconditioner import memoryless_preconditioner
from smod.solvers.engines.states.regenerative.series import Series
from smod.solvers.numerics.accuracy import ITERATIVE_TOLERANCE, TINY, Accuracy
from smod.solvers.numerics.linear.iteration import Problem, fixed_point
from smod.solvers.numerics.linear.stationary import ITERATION, not_converged
from smod.solvers.numerics.linear.sweeps import GaussSeidel

_NEAR = 1e-5  # a bound this small is held back by rounding alone
_RAREST = 1e-290  # in place of UNLIKELY: as far as floats go
_MOST_WORK, _MOST_WORK_WITH_FALLBACK = 1e10, 1e8  # multiplications in one pass


def solve_implicitly(network: Network, periods: list[Period], accuracy: Accuracy, has_fallback: bool) -> Flows:
    """With another method at hand, it gives up on stiffness that it could otherwise bear."""
    negligible = _RAREST if accuracy.careful else UNLIKELY
    most_work = _MOST_WORK_WITH_FALLBACK if has_fallback else _MOST_WORK
    kernels = [Series(period, negligible, most_work) for period in periods]
    memoryless = memoryless_preconditioner(network, periods)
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
        return memoryless.balance(whole)[outer]

    tolerance = (accuracy.tolerance or ITERATIVE_TOLERANCE) / 4
    guess = memoryless.flows[outer] / memoryless.flows[outer].max()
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
