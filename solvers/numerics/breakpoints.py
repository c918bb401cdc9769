"""Where a piecewise constant function changes its value."""

from collections.abc import Callable

import numpy as np

from smod.solvers.numerics.accuracy import ROUNDING
from smod.solvers.numerics.arrays import Floats

SAME_PLACE = 1e-11  # levels or ages within this share of each other are one: sums of many intervals agree no better
_SECTIONS = 16  # of a bracket in each round; a call costs much the same for few points as for many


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
        narrow = highs - lows <= ROUNDING * highs
        places.append(highs[narrow])
        grid = np.linspace(lows[~narrow], highs[~narrow], _SECTIONS + 1, axis=1)
    return np.concatenate(places)


def distinct(places: Floats) -> Floats:
    """The positive and finite ones, ascending."""
    places = np.sort(places[(places > 0) & (places < np.inf)])
    return places[np.diff(places, prepend=0) > SAME_PLACE * places]
