"""The stationary vector of an irreducible chain: the rules that choose a method."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.process import Edges
from smod.solvers.numerics.accuracy import ITERATIVE_TOLERANCE, Accuracy
from smod.solvers.numerics.linear.dense import small_stationary
from smod.solvers.numerics.linear.elimination import Elimination, without_diagonal
from smod.solvers.numerics.linear.sweeps import GaussSeidel
from smod.statelang.errors import NoAnswerError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from smod.solvers.numerics.linear.iteration import Problem

ELIMINATION = "subtraction-free elimination"
ITERATION = "Gauss-Seidel iteration with GMRES"

_SMALL = 200
_CHEAP = (2e10, 1e8)  # operations and stored floats: about a second, and under 1 GB
_BEARABLE = (4e12, 8e8)  # a few minutes, and 6 GB
_FLAT, _MOST_FACTORED = 2, 2_500_000  # a level's width squared, over the states; and states
_FEW_RESTARTS = 64  # states that long jumps lead to
_RARE = 1e-10
_HASTY = 15  # sweeps without gain, after which nearly closed classes are looked for


class Stationary(NamedTuple):
    values: Floats  # in proportion only
    error: float  # relative, of each value
    method: str
    doubt: Floats | None = None  # from iteration: a bound on the error of each value, on top of `error`


def stationary(edges: Edges, size: int, accuracy: Accuracy) -> Stationary:
    rounding = 2e-16 * (4 + math.sqrt(size))
    if size <= _SMALL:
        cells = np.bincount(edges.sources * size + edges.targets, edges.weights, size * size)
        if (found := small_stationary(cells.reshape(size, size).astype(float))) is not None:
            return Stationary(found, rounding, ELIMINATION)
    elimination = None
    if _may_be_narrow(edges, size):
        elimination = Elimination(without_diagonal(edges.matrix(size)))
    best = None
    if not (elimination and elimination.affordable(*_CHEAP)):
        best = _iterate(edges, size, accuracy, thorough=not (elimination and elimination.affordable(*_BEARABLE)))
        if best.error <= (accuracy.tolerance or ITERATIVE_TOLERANCE):
            return best._replace(error=rounding)
        elimination = elimination or Elimination(without_diagonal(edges.matrix(size)))
        if not elimination.affordable(*_BEARABLE):
            raise not_converged(best.error, size)
    accuracy.progress(f"eliminating {size:,} states")
    if (found := elimination.stationary()) is None:
        cause = "parts of the chain are joined only by events rarer than 1e-300, which floating point cannot weigh"
        raise NoAnswerError(cause, fix="drop the transitions that are never expected to happen")
    # Like levels are rounded alike, so along a deep chain the errors add up.
    return Stationary(found, rounding + 5e-17 * size / _typical_span(edges), ELIMINATION)


def not_converged(error: float, size: int) -> NoAnswerError:
    cause = f"the chain of {size:,} states is too large to eliminate, and iteration "
    if error > 1e-2:
        cause += "cannot bound its error: it mixes too slowly, or nearly decomposes"
        return NoAnswerError(cause, fix="count identical parts in one variable, or make very fast steps 'immediately'")
    return NoAnswerError(f"{cause}reached only {error:.0e}", fix=f"accept that with --tolerance {10 * error:.0e}")


def _may_be_narrow(edges: Edges, size: int) -> bool:
    """Objectives from a sample of the moves, to spare a large and wide chain the planning of an elimination."""
    if len(edges.sources) <= 500_000:
        return True
    return len(edges.sources) <= 3 * size or _typical_span(edges) ** 2 * size <= _CHEAP[0]


def _typical_span(edges: Edges) -> float:
    """States come in breadth-first order, so this is about the width of a level."""
    stride = len(edges.sources) // 1000 + 1
    return max(float(np.median(np.abs(edges.sources[::stride] - edges.targets[::stride]))), 1.0)


def _is_flat(edges: Edges, size: int) -> bool:
    """Whether the chain is like a grid of at most two dimensions, whose LU factors stay sparse."""
    side = math.sqrt(_FLAT * size)
    if size > _MOST_FACTORED or _typical_span(edges) > side:
        return False
    return len(np.unique(edges.targets[np.abs(edges.sources - edges.targets) > 4 * side])) <= _FEW_RESTARTS


def _guided(problem: Problem, sweep: GaussSeidel, rates: csr_array, accuracy: Accuracy) -> Problem | None:
    """The problem with LU factors as its start and its preconditioner. None if rounding defeats them."""
    from smod.solvers.numerics.linear.factors import balancing

    accuracy.progress(f"factorising {len(problem.start):,} states")
    busiest = int((problem.start * sweep.outflow).argmax())
    try:
        correction = balancing(rates, busiest)
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    start = correction(np.eye(1, len(problem.start), busiest)[0])
    if not (np.isfinite(start).all() and start.min() >= 0 and start.any()):
        return None
    return problem._replace(
        start=start / start.max() + 1e-300, precondition=lambda change: correction(sweep.imbalance(change)), powers=None
    )


def _iterate(edges: Edges, size: int, accuracy: Accuracy, thorough: bool) -> Stationary:
    from smod.solvers.numerics.linear import aggregation
    from smod.solvers.numerics.linear.iteration import Problem, fixed_point

    tolerance = accuracy.tolerance or ITERATIVE_TOLERANCE
    sweep = GaussSeidel(edges, size)
    start = np.zeros(size)
    start[0] = 1
    rare = 0.0 if accuracy.careful else _RARE
    problem = Problem(sweep, sweep.conserved, sweep.substitute(start) + 1e-300, powers=sweep.powers, rare=rare)
    found = fixed_point(problem, tolerance, _HASTY, accuracy.progress)
    method = ITERATION
    if not found.error <= tolerance:
        if np.isfinite(found.values).all():
            problem = problem._replace(start=found.values)
        rates = without_diagonal(edges.matrix(size))
        if (blocks := aggregation.basins(rates)) is not None:
            # The flows between blocks may pass through rare states, which then need all their digits.
            problem = problem._replace(blocks=blocks, rebalance=aggregation.rebalancing(rates, blocks), rare=0.0)
            method += " and aggregation"
        elif _is_flat(edges, size) and (guided := _guided(problem, sweep, rates, accuracy)):
            attempt = fixed_point(guided, tolerance, _HASTY, accuracy.progress)
            if attempt.error <= tolerance:
                return Stationary(attempt.values, attempt.error, f"{method} and sparse LU", attempt.doubt)
        found = fixed_point(problem, tolerance, 600 if thorough else 100, accuracy.progress)
    return Stationary(found.values, found.error if found.error == found.error else math.inf, method, found.doubt)
