"""For each draw of a small period: the law b of the state at expiry, and the time s in each state before."""

from collections.abc import Sequence

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.laws.law import Law
from smod.solvers.engines.states import time_rules
from smod.solvers.numerics.accuracy import EPSILON
from smod.solvers.numerics.propagator import Propagator


def kernel(propagator: Propagator, rows: Indices, choice: Indices, laws: Sequence[Law]) -> tuple[Floats, float]:
    """The rows `[b | s]` for clocks of law `laws[choice]` drawn in `rows`, and their relative error.

    For a clock T, b is the mean of exp(A T), and s is the integral of exp(A t) P(T > t) dt.
    """
    results = np.empty((len(rows), 2 * propagator.size))
    times = np.empty(len(rows))
    fixed = np.ones(len(rows), bool)
    error = 5 * EPSILON * (4 + propagator.size**0.5)
    for number in set(choice.tolist()):
        law, chosen = laws[number], choice == number
        if law.is_fixed or (propagator.is_still and law.mean > 0):
            times[chosen] = law.mean
        else:
            rule = time_rules.rule(law, propagator.rate, propagator.size)
            results[chosen], error = propagator.averaged(rows[chosen], rule), max(error, rule.error)
            fixed[chosen] = False
    results[fixed] = propagator.at(rows[fixed], times[fixed])
    return results, error
