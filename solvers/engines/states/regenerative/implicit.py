"""Solves an irreducible network whose periods are too large for their kernels to be formed."""

from __future__ import annotations

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.solvers.engines.states.networks.network import Network
from smod.solvers.engines.states.regenerative.embedded import Flows, fill_period, outer_part
from smod.solvers.engines.states.regenerative.periods import Period
from smod.solvers.engines.states.regenerative.preconditioner import Likeness
from smod.solvers.engines.states.regenerative.series import Series
from smod.solvers.engines.states.regenerative.uniformisation import UNLIKELY
from smod.solvers.numerics.accuracy import ITERATIVE_TOLERANCE, Accuracy
from smod.solvers.numerics.linear.iteration import Problem, fixed_point
from smod.solvers.numerics.linear.stationary import ITERATION, not_converged
from smod.solvers.numerics.linear.sweeps import GaussSeidel

_NEAR = 1e-5


def solve_implicitly(
    network: Network, periods: list[Period], likeness: Likeness, accuracy: Accuracy, has_rival: bool
) -> Flows:
    """With a rival method at hand, it gives up on stiffness that it could otherwise bear."""
    negligible = 1e-290 if accuracy.careful else UNLIKELY
    kernels = [Series(period, negligible, 1e8 if has_rival else 1e10) for period in periods]
    outer, place, edges = outer_part(network)
    drawing = np.zeros(len(outer), bool)
    drawing[place[network.draws.nodes]] = True

    def through_periods(x: Floats) -> Floats:
        arriving = np.zeros(len(x))
        for kernel in kernels:
            arriving[place[kernel.period.exits]] += kernel.arrivals(x[place[kernel.period.draws.nodes]])
        return arriving

    sweep = GaussSeidel(edges, len(outer), (drawing, through_periods))

    def precondition(change: Floats) -> Floats:
        whole = np.zeros(network.size)
        whole[outer] = sweep.imbalance(change)
        return likeness.balance(whole)[outer]

    tolerance = (accuracy.tolerance or ITERATIVE_TOLERANCE) / 4
    guess = likeness.flows[outer] / likeness.flows[outer].max()
    found = fixed_point(Problem(sweep, sweep.conserved, guess, precondition, guess), tolerance, 300, accuracy.progress)
    plain = Problem(sweep, sweep.conserved, found.values + 1e-300)
    if accuracy.careful:  # without the floor, so that the rarest states get digits of their own
        found = fixed_point(plain._replace(precondition=precondition), tolerance, 100, accuracy.progress)
    # Plain sweeps are safer, but cannot improve on a result that only rounding holds back.
    if not found.error <= max(tolerance, _NEAR):
        found = fixed_point(plain, tolerance, 400, accuracy.progress)
    if not found.error <= 4 * tolerance:
        raise not_converged(found.error, network.size)
    completions = [kernel.completion() for kernel in kernels]

    def spread(values: Floats) -> Floats:
        whole = np.zeros(network.size)
        # Two more sweeps give each stop, however rare, the accuracy of the draws that lead to it.
        whole[outer] = sweep(sweep(values))
        for kernel, completion in zip(kernels, completions, strict=True):
            fill_period(whole, kernel.period, kernel.times(whole[kernel.period.draws.nodes]), completion)
        return whole

    values = spread(found.values)
    doubt = spread(found.doubt) + negligible * np.where(network.timed, values[network.timed].max(), 1)
    return Flows(values, max(kernel.error for kernel in kernels), f"uniformisation and {ITERATION}", doubt)
