"""Piecewise polynomials in the wear, and the generator of a gamma process among them (discontinuous Galerkin).

A function is given by its values at the Gauss nodes of each panel, and by one value for all wear beyond the last
edge. The nodes then act as the states of a Markov chain, some of whose rates are negative.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import exp1

from smod.compiler.expressions.arrays import Floats

TINY = 1e-100  # smaller entries are dropped, since their products are denormal numbers, which are slow
_GRADING = 4.0
_STEP = 0.36  # of the trapezoid rule over decay rates, whose error is about exp(-pi^2 / step)
_STEEP = 40.0  # a faster decay leaves nothing at the far end of a panel


class TooFineError(Exception):
    """The mesh has more nodes than dense matrices allow, or spans more than floating point holds."""


class Resolution(NamedTuple):
    order: int  # nodes in a panel
    width: float  # of a panel, in standard deviations of the wear
    depth: int  # how many ever smaller panels lead up to a threshold
    steps: int  # in time, over a life, where the wear depends smoothly on age


RESOLUTIONS = (
    Resolution(5, 1.0, 2, 16),
    Resolution(6, 0.9, 3, 26),
    Resolution(7, 0.7, 4, 42),
    Resolution(8, 0.5, 5, 70),
    Resolution(10, 0.35, 7, 120),
)


def edges_for(thresholds: Floats, scale: float, resolution: Resolution) -> list[float]:
    edges = [0.0]
    for right in thresholds.tolist():
        left = edges[-1]
        deviation = min(max(math.sqrt(scale) * math.sqrt(right), (right - left) / 60), right)
        count = math.ceil((right - left) / (resolution.width * deviation))
        gap = (right - left) / count
        if left < gap / _GRADING**2:  # new units start here, at a point and not spread over a panel
            edges.append(gap / _GRADING)
        edges += [left + gap * number for number in range(1, count)]
        edges += approach(right, gap, scale, resolution)
    return edges


def approach(threshold: float, gap: float, scale: float, resolution: Resolution) -> list[float]:
    """What is still to come is singular just below a threshold, so the panels shrink towards it."""
    edges = []
    smallest = max(min(gap, scale) / _GRADING ** (resolution.depth - 0.01), 1e-9 * threshold)
    while gap > smallest:
        gap /= _GRADING
        edges.append(threshold - gap)
    return [*edges, threshold]


@functools.cache
def gauss(order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def _basis(order: int, places: Floats) -> Floats:
    """The Lagrange polynomials of the Gauss nodes, along a new last axis."""
    nodes = gauss(order)[0]
    own = np.eye(order, dtype=bool)
    factors = (places[..., None, None] - nodes) / (nodes[:, None] - nodes + own)
    return np.asarray(np.where(own, 1, factors).prod(axis=-1))


class _Decays:
    """Integrals of exp(-z u) times given polynomials over [0, 1], for any z."""

    def __init__(self, degree: int, at_gauss: Floats) -> None:
        nodes, weights = gauss(32)
        self._weighted = weights[:, None] * at_gauss
        series = legendre.legfit(2 * nodes - 1, at_gauss, degree)
        self._derivatives = np.array([legendre.legval(-1, legendre.legder(series, k, 2)) for k in range(degree + 1)])

    def __call__(self, decays: Floats) -> Floats:
        found = np.empty((*decays.shape, self._weighted.shape[1]))
        steep = decays > _STEEP
        found[~steep] = np.exp(-decays[~steep][:, None] * gauss(32)[0]) @ self._weighted
        found[steep] = (
            np.vander(1 / decays[steep], len(self._derivatives) + 1, increasing=True)[:, 1:] @ self._derivatives
        )
        return found


@functools.cache
def _reference(order: int) -> tuple[_Decays, _Decays]:
    """For the basis, and for the change of its overlaps under a shift, divided by that shift."""
    nodes, weights = gauss(order)
    shifts = gauss(32)[0][:, None]
    starts = (1 - shifts) * nodes
    overlaps = np.einsum(
        "sq,sqi,sqj->sij", (1 - shifts) * weights, _basis(order, starts), _basis(order, starts + shifts)
    )
    changes = (overlaps - np.diag(weights)).reshape(len(shifts), -1) / shifts
    return _Decays(order - 1, _basis(order, shifts[:, 0])), _Decays(2 * order - 2, changes)


class Mesh:
    def __init__(self, edges: Floats, order: int) -> None:
        self.edges, self.order = edges, order
        self.widths = np.diff(edges)
        inner = edges[:-1, None] + self.widths[:, None] * gauss(order)[0]
        self.levels = np.append(inner, edges[-1] * (1 + 1e-9))
        self.size = len(self.levels)

    def weights_at(self, levels: Floats) -> Floats:
        """A row for each level, which interpolates there. An edge belongs to the panel that the wear moves into."""
        panels = self.edges.searchsorted(levels * (1 + 1e-13), side="right") - 1
        found = np.zeros((len(levels), self.size))
        beyond = panels == len(self.widths)
        found[beyond, -1] = 1
        rows, panels = np.flatnonzero(~beyond), panels[~beyond]
        columns = panels[:, None] * self.order + np.arange(self.order)
        found[rows[:, None], columns] = _basis(self.order, (levels[rows] - self.edges[panels]) / self.widths[panels])
        return found

    def jumps(self, scale: float) -> Floats:
        """The generator for a shape of 1 per unit of time.

        Jumps of size y come at the rate exp(-y / scale) / y, which is the integral of exp(-s y) over s > 1 / scale.
        For each s, the integral over two panels is a product of one factor for each.
        """
        order, edges, widths = self.order, self.edges / scale, self.widths / scale
        if not (widths.min() > 1e-250 and edges[-1] < 1e15):
            raise TooFineError
        count, weights = len(widths), gauss(order)[1]
        of_basis, of_changes = _reference(order)
        slowest = min(1.0, 1 / edges[-1]) / 8
        places = np.arange(-3.3, math.log(max(1.0, 1 / widths.min()) / slowest) + 28, _STEP)
        excess = slowest * np.exp(places - np.exp(-places))
        decays, masses = 1 + excess, _STEP * excess * (1 + np.exp(-places))
        entering = of_basis(widths[:, None] * decays)
        leaving = (entering[:, :, ::-1] * masses[:, None] / weights).transpose(0, 2, 1)
        entering *= widths[:, None, None]
        found = np.zeros((self.size, self.size))
        within = of_changes(widths).reshape(count, order, order) / weights[:, None]
        within -= exp1(widths)[:, None, None] * np.eye(order)
        for panel in range(count):
            first, last = panel * order, (panel + 1) * order
            fading = np.exp(-np.minimum((edges[panel + 1 :, None] - edges[panel + 1]) * decays, 300))
            found[first:last, first:last] = within[panel]
            later = leaving[panel] @ (fading[:-1, :, None] * entering[panel + 1 :])
            found[first:last, last:-1] = later.transpose(1, 0, 2).reshape(order, -1)
            found[first:last, -1] = leaving[panel] @ (fading[-1] / decays)
        found[np.abs(found) < TINY] = 0
        found[np.diag_indices(self.size)] -= found.sum(axis=1)
        return found
