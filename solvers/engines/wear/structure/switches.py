"""The levels of wear, or the ages, at which a term jumps or has a corner."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from smod.compiler.expressions import terms
from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.space.encoding import Keys
from smod.solvers.engines.wear.structure.points import PointEncoding

SAME = 1e-11  # levels or ages that are relatively nearer than this are one
EVERY_SIZE = np.geomspace(1e-40, 1e40, 1281)

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_SECTIONS = np.linspace(0, 1, 17)
_MOST = 20_000


class TooManySwitchesError(Exception):
    pass


def reads(term: Term, row: int) -> bool:
    return term.reads_state and any(leaf.reads_state and leaf.data == row for leaf in terms.leaves(term))


@functools.lru_cache(maxsize=256)
def varies_smoothly(term: Term, row: int) -> bool:
    """Whether the term may change between its switches."""
    if not term.reads_state or term.operation in (*_COMPARISONS, "floor", "ceil"):
        return False
    return term.data == row if not term.arguments else any(varies_smoothly(part, row) for part in term.arguments)


def switches_of(roots: Iterable[Term], row: int) -> list[Term]:
    """Terms of whole values, which change exactly where one of the roots may not be smooth."""
    found = []
    waiting = list(dict.fromkeys(roots))
    seen = set(waiting)
    while waiting:
        term = waiting.pop()
        if not reads(term, row):
            continue
        parts = term.arguments
        if term.operation in (*_COMPARISONS, "min", "max"):
            found += [terms.make("<", [left, right]) for place, left in enumerate(parts) for right in parts[:place]]
        elif term.operation == "abs":
            found.append(terms.make("<", [parts[0], terms.ZERO]))
        elif term.operation in ("floor", "ceil"):
            found.append(term)
        elif term.operation == "%":
            found.append(terms.make("floor", [terms.make("/", parts)]))
        waiting += [part for part in parts if part not in seen]
        seen.update(parts)
    return found


def is_repeating(switch: Term) -> bool:
    return switch.operation != "<"


def places(
    switches: Sequence[Term], row: int, encoding: PointEncoding, states: Keys, values: Values, samples: Floats
) -> Floats:
    """Where the switches change, in any of the states. Only a plain threshold is found outside the samples."""
    found, searched = [], []
    for switch in switches:
        others = [part for part in switch.arguments if not (part.operation == "variable" and part.data == row)]
        if switch.operation == "<" and len(others) == 1 and not reads(others[0], row):
            found.append(np.ravel(encoding.evaluator(states, values).read(others[0])).astype(float))
        else:
            searched.append(switch)
    grid = samples[None]
    while searched and len(grid):
        evaluator = encoding.evaluator(encoding.points(states, grid.ravel(), row), values)
        changes = np.zeros((len(grid), grid.shape[1] - 1), bool)
        for switch in searched:
            labels = np.nan_to_num(np.zeros(evaluator.size) + evaluator.read(switch), nan=0.5).reshape(*grid.shape, -1)
            changes |= (labels[:, 1:] != labels[:, :-1]).any(axis=2)
        lows, highs = grid[:, :-1][changes], grid[:, 1:][changes]
        if len(lows) > _MOST:
            raise TooManySwitchesError
        narrow = highs - lows <= 1e-14 * highs
        found.append(highs[narrow])
        grid = lows[~narrow, None] + (highs - lows)[~narrow, None] * _SECTIONS
        grid[:, -1] = highs[~narrow]
    return distinct(np.concatenate([[], *found]))


def distinct(levels: Floats) -> Floats:
    """The positive and finite ones, ascending."""
    levels = np.sort(levels[(levels > 0) & (levels < np.inf)])
    return levels[np.diff(levels, prepend=0) > SAME * levels]
