"""The Lagrangian bound of a series or parallel group: each limit gets a price, and each member then chooses alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from smod.compiler.expressions.arrays import Floats
from smod.solvers.numerics.accuracy import ROUNDING

_INFEASIBLE = 2
_CERTAIN_FAILURE = 800.0  # beyond minus the logarithm of any float
_LARGEST_ENTRY = 1e9  # the solver of linear programmes loses its accuracy beyond
_LEAST_RISK = 1e-17  # below 1 less any other float


def additive(measures: Sequence[Floats], parallel: bool) -> Floats:
    """Cost, duration and reliability as they add up over the members, the lower the better."""
    costs, durations, chances = measures
    with np.errstate(divide="ignore"):
        risks = np.log(np.maximum(1 - chances, _LEAST_RISK)) if parallel else -np.log(chances)
    return np.array([costs, durations, np.minimum(risks, _CERTAIN_FAILURE)])


def regrets_and_bound(members: list[Floats], aim: int, limits: Floats) -> tuple[list[Floats], float, float] | None:
    """A member has a row for each measure and a column for each plan. None if even mixtures of plans break a limit.

    A plan's regret is its priced value above the member's least. The last number is room for rounding.
    Source: Fisher, The Lagrangian relaxation method for solving integer programming problems (1981).
    Any prices give a true bound, so the linear programme's tolerance bears on speed alone.
    """
    weights = np.zeros(len(limits))
    weights[aim] = 1
    limited = [row for row in np.flatnonzero(np.isfinite(limits)) if row != aim]
    if limited:
        table = np.hstack(members)
        sizes = np.array([float(np.median(np.abs(row[row != 0]))) if row.any() else 1.0 for row in table])
        sizes[limited] = np.where(limits[limited] != 0, np.abs(limits[limited]), sizes[limited])
        owners = np.repeat(np.arange(len(members)), [member.shape[1] for member in members])
        one_each: Any = csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
        scaled = np.clip(table / sizes[:, None], -_LARGEST_ENTRY, _LARGEST_ENTRY)
        solution = linprog(scaled[aim], scaled[limited], (limits / sizes)[limited], one_each, np.ones(len(members)))
        if solution.status == _INFEASIBLE and "infeasible" in solution.message:
            return None
        if solution.success:
            weights[limited] = np.maximum(-solution.ineqlin.marginals, 0) * sizes[aim] / sizes[limited]
    priced = [weights @ member for member in members]
    least, allowed = sum(float(values.min()) for values in priced), float(weights[limited] @ limits[limited])
    rounding = 1000 * ROUNDING * (abs(least) + abs(allowed)) + 10 * ROUNDING * weights[2]  # of sums, and of logarithms
    return [values - values.min() for values in priced], least - allowed, rounding
