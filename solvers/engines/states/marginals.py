"""Summaries of a stationary law that has too many states to list."""

from __future__ import annotations

import re

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.space.exploration import Space
from smod.solvers.answer import Marginal, Occupancy


def by_kind(space: Space, occupancy: Occupancy) -> dict[str, tuple[Indices, Floats]]:
    """Running is split into "up" and "down". Work that takes no time is left out."""
    kinds = {}
    for activity, states, shares in occupancy:
        down = space.down[states]
        for kind, among in (("up", ~down), ("down", down)) if activity == "running" else ((activity, shares > 0),):
            if among.any():
                kinds[kind] = states[among], shares[among]
    return kinds


def marginal(space: Space, occupancy: Occupancy) -> Marginal | None:
    """The law of the variable that takes most values or, failing one with three, of the sum of an array."""
    variables = space.encoding.variables
    arrays: dict[str, list[int]] = {}
    for number, variable in enumerate(variables):
        if variable.name:
            arrays.setdefault(re.sub(r"\[.*|\d+$", "", variable.name), []).append(number)
    # A lumped state stands for its units in any order, so only what is the same in every order has a law.
    groups = space.lumping.groups if space.lumping else ()
    alike = [set(column) for group in groups for column in zip(*group, strict=True)]

    def total(numbers: list[int]) -> Indices:
        return np.asarray(sum(space.encoding.digits(space.keys, n) + variables[n].low for n in numbers))

    def spread(numbers: list[int]) -> int:
        symmetric = all(column <= set(numbers) or column.isdisjoint(numbers) for column in alike)
        return len(np.unique(total(numbers))) if symmetric else 0

    singles = [[n] for array in arrays.values() for n in array if variables[n].high - variables[n].low > 1]
    sums = [array for array in arrays.values() if len(array) > 1]
    lumped = [array for array in sums if any(column & set(array) for column in alike)]
    for candidates in (singles + lumped, sums):
        if candidates and spread(chosen := max(candidates, key=spread)) > 2:
            values, places = np.unique(total(chosen), return_inverse=True)
            kinds = by_kind(space, occupancy)
            shares = {kind: np.bincount(places[states], part, len(values)) for kind, (states, part) in kinds.items()}
            return Marginal(tuple(chosen), values, {kind: np.asarray(part, float) for kind, part in shares.items()})
    return None
