"""Cuts the positive numbers: where a piecewise constant function changes, or until every cell passes a test."""

from collections.abc import Callable

import numpy as np

from smod.solvers.numerics.accuracy import EPSILON
from smod.solvers.numerics.arrays import Floats, Mask

CellTest = Callable[[Floats, Floats], Mask]  # from the lower and the upper ends

SAME_PLACE = 1e-11  # levels or ages within this share of each other are one: sums of many intervals agree no better
_SECTIONS = 16  # of a bracket in each round; a call costs much the same for few points as for many
_QUARTERS = np.linspace(0, 1, 5)
_NARROWEST = 10 * SAME_PLACE  # of its place: such a cell is not cut again
_LONGEST_RUN, _FINE = 1000, 1.02  # so many failing cells in a row, with ends in this ratio, show bounds that stay loose
_MOST_CELLS = 1_000_000  # in one round


class TooManyBreakpointsError(Exception):
    """The function changes more often than the caller can follow."""


def changes(function: Callable[[Floats], Floats], samples: Floats, most: int) -> Floats:
    """The places at which any row of the function changes, to within rounding. The samples are positive and ascend.

    This is multisection: every bracket whose ends differ is cut up again, so several changes in one are all found.
    A change that is undone before the next sample is missed.
    """
    grid, places = samples[None], []
    while len(grid):
        rows = function(grid.ravel()).reshape(-1, *grid.shape)
        differing = (rows[..., 1:] != rows[..., :-1]).any(axis=0)
        lows, highs = grid[:, :-1][differing], grid[:, 1:][differing]
        if len(lows) > most:
            raise TooManyBreakpointsError
        narrow = highs - lows <= 2 * EPSILON * highs
        places.append(highs[narrow])
        grid = np.linspace(lows[~narrow], highs[~narrow], _SECTIONS + 1, axis=1)
    return np.concatenate(places)


def subdivided(passes: CellTest, edges: Floats) -> Floats:
    """The places to add to the edges, so that every cell passes. Wide cells are cut on a logarithmic scale.

    A long run of fine cells that all fail is left as it is. No narrow feature causes that, but terms that cancel do.
    """
    lows, highs, places = edges[:-1], edges[1:], [np.zeros(0)]
    while (wide := highs - lows > _NARROWEST * highs).any():
        lows, highs = lows[wide], highs[wide]
        if len(lows) > _MOST_CELLS:
            raise TooManyBreakpointsError
        failing = ~passes(lows, highs)
        lows, highs = lows[failing], highs[failing]
        runs = np.cumsum((lows != np.roll(highs, 1)) | np.isin(lows, edges) | (highs > _FINE * lows))
        hopeful = np.bincount(runs)[runs] <= _LONGEST_RUN
        lows, highs = lows[hopeful], highs[hopeful]
        grid = lows[:, None] * (highs / lows)[:, None] ** _QUARTERS
        grid[:, -1] = highs
        places.append(grid[:, 1:-1].ravel())
        lows, highs = grid[:, :-1].ravel(), grid[:, 1:].ravel()
    return np.sort(np.concatenate(places))


def merged(passes: CellTest, edges: Floats, places: Floats) -> Floats:
    """The places, less those whose two cells pass as one. Every other one is tried in a round, and the edges stay."""
    cuts, parity, idle = np.union1d(edges, places), 0, 0
    while idle < 2:
        tried = np.flatnonzero(~np.isin(cuts, edges))[parity::2]
        needless = tried[passes(cuts[tried - 1], cuts[tried + 1])] if len(tried) else tried
        cuts, parity, idle = np.delete(cuts, needless), 1 - parity, 0 if len(needless) else idle + 1
    return np.setdiff1d(cuts, edges)


def distinct(places: Floats) -> Floats:
    """The positive and finite ones, ascending."""
    places = np.sort(places[(places > 0) & (places < np.inf)])
    return places[np.diff(places, prepend=0) > SAME_PLACE * places]
