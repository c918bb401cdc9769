"""exp(A t) averaged over a law, for a matrix of phases, which has both signs and oscillates.

Quadrature would have to follow every oscillation. Instead, exp(A t) is integrated exactly against each
polynomial of a panel (Filon's idea); those integrals double in width by one product, like exp(A t) itself.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.polynomial import legendre

from smod.compiler.arrays import Floats
from smod.compiler.laws import Law
from smod.solvers.two_clocks.grid import MeshLimitError
from smod.solvers.two_clocks.memory import remembered
from smod.solvers.two_clocks.panels import DEGREE, Panels, gauss, panels

_TERMS = 13  # of the series, at a norm of at most 1/4
_MOST_WORK = 4e11  # multiplications


@functools.cache
def _tables() -> tuple[Floats, Floats, Floats]:
    """Each polynomial's moments against x^m / m!, and its coefficients on the left and the right half."""
    nodes, _, from_values = gauss()
    powers = np.stack([nodes**m / math.factorial(m) for m in range(_TERMS)])
    moments = (powers @ from_values / (2 * np.arange(DEGREE + 1) + 1)).T
    left, right = (legendre.legvander(nodes + shift, DEGREE).T @ from_values for shift in (-1, 0))
    return np.triu(moments), np.tril(left), np.tril(right)


@remembered
def averaged(generator: Floats, starts: Floats, law: Law) -> tuple[Floats, Floats]:
    """For each row of `starts`, its law when the clock expires and the time that it spends until then."""
    size, count = len(generator), len(starts)
    found = panels(law)
    norm = float(np.abs(generator).sum(axis=1).max())
    widest = int(found.levels.max())
    level = min(math.floor(math.log2(0.25 / norm)), widest) if norm else widest
    if (widest - level) * size**2 * (size + (DEGREE + 3) * count) > _MOST_WORK:
        raise MeshLimitError
    found = _coarsened(found, level)
    moments, left, right = _tables()
    scaled = generator * 2.0**level
    powers = [starts]
    for _ in range(_TERMS - 1):
        powers.append(powers[-1] @ scaled)
    integrals = moments * 2.0**level @ np.reshape(powers, (_TERMS, -1))
    # Kept as exp(A t) - I while the slow phases have hardly moved, or squaring would lose their digits.
    step, near_identity = scaled / _TERMS, True
    for term in range(_TERMS - 1, 0, -1):
        step = (scaled + scaled @ step) / term

    def moved(rows: Floats) -> Floats:
        product = (rows.reshape(-1, size) @ step).reshape(rows.shape)
        return product + rows if near_identity else product

    cells, groups = np.empty(0), np.empty((0, 2, count * size))
    while True:
        if (here := found.levels == level).any():
            cells = np.concatenate([cells, found.cells[here]])
            groups = np.concatenate([groups, found.coefficients[here] @ integrals])
        if level >= widest and not cells.any():
            ends, times = groups.sum(axis=0).reshape(2, count, size)
            return ends, times
        if (odd := cells % 2 == 1).any():
            groups[odd] = moved(groups[odd])
        if len(cells):
            cells, parents = np.unique(cells // 2, return_inverse=True)
            merged = np.zeros((len(cells), *groups.shape[1:]))
            for side in (odd, ~odd):
                merged[parents[side]] += groups[side]
            groups = merged
        if level < widest:
            integrals = left @ integrals + moved(right @ integrals)
        if near_identity and step.diagonal().max() < -0.5:
            step, near_identity = step + np.eye(size), False
        step = step @ step + 2 * step if near_identity else step @ step
        step[np.abs(step) < 1e-150] = 0  # subnormal numbers are slow
        level += 1


def _coarsened(found: Panels, level: int) -> Panels:
    """Projects the panels that are narrower than 2 ** level onto cells of that width, where exp(A t) is smooth."""
    fine = found.levels < level
    if not fine.any():
        return found
    nodes, values, from_values = gauss()
    ratios = 2.0 ** (found.levels[fine] - level)
    parents = np.floor(found.cells[fine] * ratios)
    places = (found.cells[fine] * ratios - parents)[:, None] + ratios[:, None] * nodes
    weighted = found.coefficients[fine] @ values.T * (from_values[:, 0] * ratios[:, None, None])
    projected = weighted @ legendre.legvander(2 * places - 1, DEGREE) * (2 * np.arange(DEGREE + 1) + 1)
    cells, firsts = np.unique(parents, return_index=True)
    return Panels(
        np.concatenate([np.full(len(cells), level), found.levels[~fine]]),
        np.concatenate([cells, found.cells[~fine]]),
        np.concatenate([np.add.reduceat(projected, firsts), found.coefficients[~fine]]),
    )
