"""Guesses, from their names, which variables make up a unit. The proof has the last word."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from smod.compiler.program import Variable
from smod.compiler.space.orbits import Unit

_Array = dict[str, Unit]  # by index

_INDEXED = re.compile(r"(.+)\[(.+)\]|(.*\D)(\d+)")  # `ok[2]`, or `ok2` as in a renamed PRISM module
_MOST_ARRAYS = 5  # of one length, for every subset of them to be tried
_MOST_BITS = 62  # the state of a unit is sorted as one signed integer


def fleets(variables: Sequence[Variable]) -> Iterator[list[Unit]]:
    """Lists of units of one shape. Smaller units come first, since they lump more where both would do."""
    by_indices: defaultdict[tuple[str, ...], list[_Array]] = defaultdict(list)
    for array in _arrays(variables):
        if len(array) > 1:
            by_indices[tuple(array)].append(array)
    for indices, arrays in by_indices.items():
        for size in range(1, len(arrays) + 1) if len(arrays) <= _MOST_ARRAYS else (1, len(arrays)):
            for chosen in itertools.combinations(arrays, size):
                by_shape: defaultdict[tuple[object, ...], list[Unit]] = defaultdict(list)
                for index in indices:
                    unit = tuple(number for array in chosen for number in array[index])
                    own = [variables[number] for number in unit]
                    if len(set(unit)) == len(unit) and sum((v.high - v.low).bit_length() for v in own) <= _MOST_BITS:
                        by_shape[tuple((v.low, v.high, v.words) for v in own)].append(unit)
                yield from (units for units in by_shape.values() if len(units) > 1)


def _arrays(variables: Sequence[Variable]) -> list[_Array]:
    """Each array by element, then those of several dimensions by row."""
    elements: defaultdict[str, _Array] = defaultdict(dict)
    rows: defaultdict[str, _Array] = defaultdict(dict)
    for number, variable in enumerate(variables):
        if match := _INDEXED.fullmatch(variable.name):
            name, index = (f"{match[1]}[]", match[2]) if match[1] else (match[3], match[4])
            elements[name][index] = (number,)
            row, comma, _ = index.partition(",")
            if comma:
                rows[name][row] = (*rows[name].get(row, ()), number)
    return [*elements.values(), *rows.values()]
