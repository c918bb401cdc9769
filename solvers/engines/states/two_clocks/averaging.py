"""exp(A t) averaged over a law, for a matrix of phases, which has both signs and oscillates.

Quadrature would have to follow every oscillation. Instead, exp(A t) is integrated exactly against each
polynomial of a panel (Filon's idea); those integrals double in width by one product, like exp(A t) itself.
Uniformisation needs rates of one sign, so the first step is a Taylor series.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.laws.law import Law
from smod.solvers.engines.states.time_rules import racers, time_beyond
from smod.solvers.engines.states.two_clocks.memory import remembered
from smod.solvers.numerics.accuracy import ROUNDING, SQUARE_UNDERFLOWS
from smod.solvers.numerics.quadrature import gauss
from smod.solvers.numerics.refinement import MeshLimitError

_DEGREE = 12
_ACCURACY = 1e-10  # relative to the nearer tail, so that rare events keep their digits
_LOWER_TAIL, _UPPER_TAIL = 1e-40, 1e-19  # probabilities that need no digits
_DEPTH = 44  # halvings below the median, at which an atom or a singularity is left as it is
_MOST_PANELS = 20_000
_TERMS = 13  # of the series, at a norm of at most 1/4
_MOST_WORK = 4e11  # multiplications


class Panels(NamedTuple):
    """Panel k is [cell, cell + 1) times 2 ** level."""

    levels: Indices
    cells: Floats
    coefficients: Floats  # by panel, density or survival, and Legendre polynomial


@functools.cache
def _gauss_basis() -> tuple[Floats, Floats, Floats]:
    """Nodes in [0, 1], the Legendre polynomials there, and the map from values there to coefficients."""
    nodes = gauss(_DEGREE + 1)[0]
    values: Floats = np.asarray(legendre.legvander(2 * nodes - 1, _DEGREE), float)
    return nodes, values, np.asarray(np.linalg.inv(values).T, float)


@functools.cache
def _lobatto() -> tuple[Floats, Floats]:
    nodes = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
    return (nodes + 1) / 2, np.asarray(np.linalg.inv(legendre.legvander(nodes, _DEGREE)).T, float)


@functools.lru_cache(maxsize=256)
def _fitted(law: Law) -> Panels:
    """The density and the survival as polynomials, on panels whose widths are powers of two.

    This is a fit, not a quadrature: `averaged` integrates against it exactly, and needs those widths.
    The density is the slope of the interpolated cdf, so each panel has its exact mass.
    """
    winner, *rivals = racers(law)
    level = math.frexp(time_beyond(law, _UPPER_TAIL))[1]
    finest = math.frexp(time_beyond(law, 0.5) or law.mean)[1] - _DEPTH
    nodes, to_coefficients = _lobatto()
    gauss_nodes, gauss_values, from_gauss = _gauss_basis()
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


@functools.cache
def _tables() -> tuple[Floats, Floats, Floats]:
    """Each polynomial's moments against x^m / m!, and its coefficients on the left and the right half."""
    nodes, _, from_values = _gauss_basis()
    powers = np.stack([nodes**m / math.factorial(m) for m in range(_TERMS)])
    moments = (powers @ from_values / (2 * np.arange(_DEGREE + 1) + 1)).T
    left, right = (legendre.legvander(nodes + shift, _DEGREE).T @ from_values for shift in (-1, 0))
    return np.triu(moments), np.tril(left), np.tril(right)


class _Doubling:
    """exp(A t) for t = 2 ** level, by scaling and squaring: from a Taylor series up to 2 ** widest or beyond."""

    def __init__(self, generator: Floats, starts: Floats, widest: int, products: int) -> None:
        """`products` is about how many times the starts are moved at each level."""
        size, norm = len(generator), float(np.abs(generator).sum(axis=1).max())
        self.level = min(math.floor(math.log2(0.25 / norm)), widest) if norm else widest
        if (widest - self.level) * size**2 * (size + products * len(starts)) > _MOST_WORK:
            raise MeshLimitError
        scaled = generator * 2.0**self.level
        powers = [starts]
        for _ in range(_TERMS - 1):
            powers.append(powers[-1] @ scaled)
        self.powers = np.array(powers)  # the starts times each power of A t, at the first level
        # Kept as exp(A t) - I while the slow phases have hardly moved, or squaring would lose their digits.
        self._step, self._near_identity = scaled / _TERMS, True
        for term in range(_TERMS - 1, 0, -1):
            self._step = (scaled + scaled @ self._step) / term
        # The chance of having left, from each phase. A leak within the rounding of its row is none.
        leak = -scaled.sum(axis=1)
        leak[np.abs(leak) < ROUNDING * np.abs(scaled).sum(axis=1)] = 0
        self._left = leak
        for term in range(_TERMS, 1, -1):
            self._left = leak + scaled @ self._left / term

    def moved(self, rows: Floats) -> Floats:
        product = (rows.reshape(-1, len(self._step)) @ self._step).reshape(rows.shape)
        return product + rows if self._near_identity else product

    def double(self) -> None:
        step = self._step
        if self._near_identity and step.diagonal().max() < -0.5:
            step, self._near_identity = step + np.eye(len(step)), False
        self._left = (1 + self._near_identity) * self._left + step @ self._left
        self._step = step @ step + 2 * step if self._near_identity else step @ step
        self._step[np.abs(self._step) < SQUARE_UNDERFLOWS] = 0
        self.level += 1

    def conserve(self) -> None:
        """Restores each row's total. Its rounding doubles with each squaring, and a heavy tail needs over fifty."""
        totals = self._step.sum(axis=1) + self._left
        if self._near_identity:
            self._step -= np.diag(totals)
        else:
            self._step, self._left = self._step / totals[:, None], self._left / totals


@remembered
def averaged(generator: Floats, starts: Floats, law: Law) -> tuple[Floats, Floats]:
    """For each row of `starts`, its law when the clock expires and the time that it spends until then."""
    if law.is_discrete:
        return _over_atoms(generator, starts, law)
    fit = _fitted(law)
    widest = int(fit.levels.max())
    span = _Doubling(generator, starts, widest, _DEGREE + 3)
    fit = _coarsened(fit, span.level)
    moments, left, right = _tables()
    integrals = moments * 2.0**span.level @ span.powers.reshape(_TERMS, -1)
    cells, groups = np.empty(0), np.empty((0, 2, starts.size))
    while True:
        if (here := fit.levels == span.level).any():
            cells = np.concatenate([cells, fit.cells[here]])
            groups = np.concatenate([groups, fit.coefficients[here] @ integrals])
        if span.level >= widest and not cells.any():
            ends, times = groups.sum(axis=0).reshape(2, *starts.shape)
            if law.tail_index < math.inf:  # a heavy tail holds a part of the mean beyond the last panel
                times += (law.mean - fit.coefficients[:, 1, 0] @ 2.0**fit.levels) * span.moved(starts)
            return ends, times
        if (odd := cells % 2 == 1).any():
            groups[odd] = span.moved(groups[odd])
        if len(cells):
            cells, parents = np.unique(cells // 2, return_inverse=True)
            merged = np.zeros((len(cells), *groups.shape[1:]))
            for side in (odd, ~odd):
                merged[parents[side]] += groups[side]
            groups = merged
        if span.level < widest:
            integrals = left @ integrals + span.moved(right @ integrals)
        span.double()
        if law.tail_index < math.inf:
            span.conserve()


def _over_atoms(generator: Floats, starts: Floats, law: Law) -> tuple[Floats, Floats]:
    """Each fixed time is a remainder, which the series covers, and then one step for each of its binary digits."""
    shares, atoms = np.array([(share, part.mean) for share, part in law.components()]).T
    span = _Doubling(generator, starts, math.frexp(atoms.max())[1], len(atoms) + 1)
    width, orders = 2.0**span.level, np.arange(_TERMS)
    cells, rests = np.divmod(atoms / width, 1)
    rests = np.append(rests, 1)  # the last is a whole step
    terms = rests[:, None] ** orders / np.cumprod(np.maximum(orders, 1.0))
    ends = np.tensordot(terms[:-1], span.powers, 1)
    spent = np.tensordot(terms * width * rests[:, None] / (orders + 1), span.powers, 1)
    times, whole = spent[:-1], spent[-1]
    while cells.any():
        odd = cells % 2 == 1
        ends[odd], times[odd] = span.moved(ends[odd]), whole + span.moved(times[odd])
        cells, whole = cells // 2, whole + span.moved(whole)
        span.double()
    return np.tensordot(shares, ends, 1), np.tensordot(shares, times, 1)


def _coarsened(fit: Panels, level: int) -> Panels:
    """Projects the panels that are narrower than 2 ** level onto cells of that width, where exp(A t) is smooth."""
    fine = fit.levels < level
    if not fine.any():
        return fit
    nodes, values, from_values = _gauss_basis()
    ratios = 2.0 ** (fit.levels[fine] - level)
    parents = np.floor(fit.cells[fine] * ratios)
    places = (fit.cells[fine] * ratios - parents)[:, None] + ratios[:, None] * nodes
    weighted = fit.coefficients[fine] @ values.T * (from_values[:, 0] * ratios[:, None, None])
    projected = weighted @ legendre.legvander(2 * places - 1, _DEGREE) * (2 * np.arange(_DEGREE + 1) + 1)
    cells, firsts = np.unique(parents, return_index=True)
    return Panels(
        np.concatenate([np.full(len(cells), level), fit.levels[~fine]]),
        np.concatenate([cells, fit.cells[~fine]]),
        np.concatenate([np.add.reduceat(projected, firsts), fit.coefficients[~fine]]),
    )
