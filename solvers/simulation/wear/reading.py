"""How a term depends on the wear or the age: in steps, or smoothly."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from smod.compiler.components import AGE, FIRST_WEAR
from smod.compiler.expressions.arrays import Evaluator, Floats
from smod.compiler.expressions.terms import Term, leaves, make

_STEPPED = frozenset(("==", "!=", "<", "<=", ">", ">=", "floor", "ceil"))


def reads_wear(term: Term) -> bool:
    return term.reads_state and any(leaf.reads_state and leaf.data <= FIRST_WEAR for leaf in leaves(term))


def reads_age(term: Term) -> bool:
    return term.reads_state and any(leaf.reads_state and leaf.data == AGE for leaf in leaves(term))


def parts(roots: Iterable[Term], opened: Callable[[Term], bool]) -> Iterator[Term]:
    """The roots, and the arguments of each term that is opened, once each."""
    waiting = list(dict.fromkeys(roots))
    seen = set(waiting)
    while waiting:
        yield (term := waiting.pop())
        for argument in term.arguments if opened(term) else ():
            if argument not in seen:
                seen.add(argument)
                waiting.append(argument)


def switches(roots: Iterable[Term], reads: Callable[[Term], bool]) -> list[Term]:
    """The comparisons and roundings at whose changes the roots may jump."""
    found = []
    for term in parts(roots, reads):
        if term.operation in _STEPPED and reads(term):
            found.append(term)
        elif term.operation == "%" and reads(term):
            found.append(make("floor", [make("/", term.arguments)]))
    return found


def is_smooth_in_wear(term: Term) -> bool:
    """Whether it also changes between its switches."""
    inside = parts([term], lambda part: part.reads_state and part.operation not in _STEPPED)
    return any(part.operation == "variable" and part.data <= FIRST_WEAR for part in inside)


def may_turn_back(switch: Term) -> bool:
    """Whether growing wear might change a switch and then restore it, as in `abs(wear - 50) < 5`."""
    moving = [argument for argument in switch.arguments if is_smooth_in_wear(argument)]
    return len(moving) > 1 or not all(map(_is_monotone, moving))


def _is_monotone(term: Term) -> bool:
    moving = [argument for argument in term.arguments if is_smooth_in_wear(argument)]
    if len(moving) > 1:
        return term.operation in ("+", "min", "max") and all(part.operation == "variable" for part in moving)
    folds = term.operation in ("abs", "%", "^", "/") and any(part.operation != "variable" for part in moving)
    return not folds and all(map(_is_monotone, moving))


def positions_of(terms: list[Term], evaluator: Evaluator) -> Floats:
    """A row for each switch. One that is undefined has a value that equals itself."""
    found = np.empty((len(terms), evaluator.size))
    for row, term in zip(found, terms, strict=True):
        row[:] = evaluator.read(term)
        if term.partial:
            row[np.isnan(row)] = -np.inf
    return found
