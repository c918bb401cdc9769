"""How a term depends on continuous variables, given by their numbers: in steps, with corners, or smoothly."""

import itertools
import math
from collections.abc import Container, Iterable, Sequence

import numpy as np

from smod.compiler.expressions.arrays import Evaluator, Floats
from smod.compiler.expressions.terms import COMPARISONS, ZERO, Term, leaves, make, walk

_ROUNDINGS = ("floor", "ceil")
_STEPS = (*COMPARISONS, *_ROUNDINGS)


def reads(term: Term, variables: Container[int]) -> bool:
    return term.reads_state and any(leaf.reads_state and leaf.data in variables for leaf in leaves(term))


def parts_reading(roots: Iterable[Term], variables: Container[int]) -> list[Term]:
    return [term for term in walk(*roots, into=lambda term: term.reads_state) if reads(term, variables)]


def steps(roots: Iterable[Term], variables: Container[int]) -> list[Term]:
    """The comparisons and roundings at whose changes the roots may jump."""
    return [
        make("floor", [make("/", term.arguments)]) if term.operation == "%" else term
        for term in parts_reading(roots, variables)
        if term.operation in (*_STEPS, "%")
    ]


def switches(roots: Sequence[Term], variables: Container[int]) -> list[Term]:
    """Roundings and strict comparisons, which change exactly where one of the roots may jump or have a corner."""
    sides: list[tuple[Term, Term]] = []
    for term in parts_reading(roots, variables):
        if term.operation in (*COMPARISONS, "min", "max", "abs"):
            sides += itertools.combinations([*term.arguments, *[ZERO] * (term.operation == "abs")], 2)
    comparisons = [make("<", pair) for pair in sides if any(reads(side, variables) for side in pair)]
    return [*comparisons, *(step for step in steps(roots, variables) if is_repeating(step))]


def is_repeating(switch: Term) -> bool:
    """Whether it may change again and again as its variable grows."""
    return switch.operation in _ROUNDINGS


def threshold(switch: Term, variable: int) -> Term | None:
    """The other side, if the switch compares the bare variable with something that does not read it."""
    others = [side for side in switch.arguments if not (side.operation == "variable" and side.data == variable)]
    is_plain = switch.operation in COMPARISONS and len(others) == 1 and not reads(others[0], [variable])
    return others[0] if is_plain else None


def varies_smoothly(term: Term, variables: Container[int]) -> bool:
    """Whether it also changes between its steps."""
    inside = walk(term, into=lambda part: part.reads_state and part.operation not in _STEPS)
    return any(part.operation == "variable" and part.data in variables for part in inside)


def may_turn_back(step: Term, variables: Container[int]) -> bool:
    """Whether growing variables might change a step and then restore it, as in `abs(wear - 50) < 5`."""
    moving = [argument for argument in step.arguments if varies_smoothly(argument, variables)]
    return len(moving) > 1 or not all(_is_monotone(argument, variables) for argument in moving)


def _is_monotone(term: Term, variables: Container[int]) -> bool:
    moving = [argument for argument in term.arguments if varies_smoothly(argument, variables)]
    is_bare = all(argument.operation == "variable" for argument in moving)
    if len(moving) > 1:
        return is_bare and term.operation in ("+", "min", "max")
    may_fold = term.operation in ("abs", "%", "^", "/")
    return is_bare or (not may_fold and _is_monotone(moving[0], variables))


def settings_of(terms: Sequence[Term], evaluator: Evaluator) -> Floats:
    """The value of each switch, by switch and state. One that is undefined has a value that equals itself."""
    settings = np.empty((len(terms), evaluator.size))
    for row, term in zip(settings, terms, strict=True):
        row[:] = evaluator.read(term)
        if term.partial:
            row[np.isnan(row)] = -math.inf
    return settings
