"""Chooses the decisions along which an optimum is drawn."""

from __future__ import annotations

from collections.abc import Mapping

from smod._recipes import Recipe
from smod.solvers.search.trials import Choices
from smod.solvers.studies.profiles import Profiles, profiles

_MOST_NAMES = 6
_MOST_ELEMENTS = 4  # of one array


def free_arrays(choices: Choices, elements: Mapping[str, object]) -> dict[str, list[str]]:
    """The keys that were chosen and are read, by the name of their decision."""
    arrays: dict[str, list[str]] = {}
    for key, value in elements.items():
        if key in choices and value is not None:
            arrays.setdefault(key.partition("[")[0], []).append(key)
    return arrays


def profiles_of(recipe: Recipe, tolerance: float | None, choices: Choices, arrays: Mapping[str, list[str]]) -> Profiles:
    keys = [key for elements in list(arrays.values())[:_MOST_NAMES] for key in _some(elements, choices)]
    with recipe.opened() as model:
        return profiles(model._problem, model._accuracy(tolerance), choices, keys)


def _some(keys: list[str], choices: Choices) -> list[str]:
    """Evenly spread, and if possible among those that are neither 0 nor infinite."""
    if len(keys) <= _MOST_ELEMENTS:
        return keys
    inside = [key for key in keys if 0 < abs(choices[key]) < float("inf")]
    if len(inside) < _MOST_ELEMENTS:
        kept = list(dict.fromkeys([*inside, *_spread(keys)]))[:_MOST_ELEMENTS]
        return [key for key in keys if key in kept]
    return _spread(inside)


def _spread(keys: list[str]) -> list[str]:
    return [keys[number * (len(keys) - 1) // (_MOST_ELEMENTS - 1)] for number in range(_MOST_ELEMENTS)]
