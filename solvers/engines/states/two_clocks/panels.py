"""A law's density and survival function as polynomials on panels whose widths are powers of two.

This is a fit, not a quadrature: `averaging` integrates against it exactly, and needs those widths.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.laws.law import Law
from smod.solvers.engines.states.time_rules import racers, time_beyond
from smod.solvers.numerics.quadrature import gauss

DEGREE = 12
_ACCURACY = 1e-10  # relative to the nearer tail, so that rare events keep their digits
_LOWER_TAIL, _UPPER_TAIL = 1e-40, 1e-19  # probabilities that need no digits
_DEPTH = 44  # halvings below the median, at which an atom or a singularity is left as it is
_MOST_PANELS = 20_000


class Panels(NamedTuple):
    """Panel k is [cell, cell + 1) times 2 ** level."""

    levels: Indices
    cells: Floats
    coefficients: Floats  # by panel, density or survival, and Legendre polynomial


@functools.cache
def gauss_basis() -> tuple[Floats, Floats, Floats]:
    """Nodes in [0, 1], the Legendre polynomials there, and the map from values there to coefficients."""
    nodes = gauss(DEGREE + 1)[0]
    values: Floats = np.asarray(legendre.legvander(2 * nodes - 1, DEGREE), float)
    return nodes, values, np.asarray(np.linalg.inv(values).T, float)


@functools.cache
def _lobatto() -> tuple[Floats, Floats]:
    nodes = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
    return (nodes + 1) / 2, np.asarray(np.linalg.inv(legendre.legvander(nodes, DEGREE)).T, float)


@functools.lru_cache(maxsize=256)
def panels(law: Law) -> Panels:
    """The density is the slope of the interpolated cdf, so each panel has its exact mass."""
    winner, *rivals = racers(law)
    level = math.frexp(time_beyond(law, _UPPER_TAIL))[1]
    finest = math.frexp(time_beyond(law, 0.5) or law.mean)[1] - _DEPTH
    nodes, to_coefficients = _lobatto()
    gauss_nodes, gauss_values, from_gauss = gauss_basis()
    cells, settled = np.zeros(1), []
    while len(cells):
        width = 2.0**level
        times = (cells[:, None] + nodes) * width
        below, above = winner.cdf(times), winner.survival(times)
        early = below[:, -1:] < 0.5
        below[times == 0], above[times == 0] = 0, 1  # an atom at 0 belongs to the first panel
        fit = np.where(early, below, -above) @ to_coefficients
        tail = np.where(early[:, 0], below[:, -1] + _LOWER_TAIL / _ACCURACY, above[:, 0] + _UPPER_TAIL / _ACCURACY)
        rough = np.abs(fit[:, -2:]).sum(axis=1) > _ACCURACY * tail
        density = legendre.legder(fit, axis=1) @ gauss_values[:, :-1].T * (2 / width)
        for rival in rivals:
            alive = rival.survival(times)
            rough |= np.abs(alive @ to_coefficients[:, -2:]).sum(axis=1) > _ACCURACY * alive[:, 0] + _UPPER_TAIL
            density *= rival.survival((cells[:, None] + gauss_nodes) * width)
        rough &= (level > finest) & (cells < 2.0**_DEPTH) & (len(cells) < _MOST_PANELS)
        settled.append((np.full(np.count_nonzero(~rough), level), cells[~rough], density[~rough] @ from_gauss))
        cells, level = (2 * cells[rough, None] + [0, 1]).ravel(), level - 1
    levels, cells, density = (np.concatenate(column) for column in zip(*settled, strict=True))
    order = (cells * 2.0**levels).argsort()
    levels, cells, density = levels[order], cells[order], density[order]
    masses = density[:, 0] * 2.0**levels
    survival = -legendre.legint(density, lbnd=1, axis=1)[:, :-1] * 2.0 ** (levels[:, None] - 1)
    survival[:-1, 0] += masses[:0:-1].cumsum()[::-1]
    return Panels(levels, cells, np.stack([density, survival], axis=1) / masses.sum())
