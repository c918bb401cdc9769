"""What the families share in reading, checking and writing their arguments."""

import math
from collections.abc import Mapping
from typing import Any

SUM_TOLERANCE = 1e-9  # room for figures printed to ten digits
LARGEST_LOGARITHM = 700  # of a mean: exp(709) overflows, and sums of times need some room
LEAST_SPREAD = 1e-16  # as a share of the mean: below it, every draw would round to the mean
WIDEST_RATIO = 1e100  # between two arguments, so that its square and its cube are still floats
_MOST_SHOWN = 12  # entries of a list, in the text of a law


class LawError(ValueError):
    """One argument of a law is out of range."""

    def __init__(self, argument: str, demand: str) -> None:
        super().__init__(argument, demand)
        self.argument = argument
        self.demand = demand


class NoLawError(ValueError):
    """The cause and the fix, where arguments are wrong together."""


def squared_variation(mean: float, deviation: float) -> float:
    """(sd / mean)², or 0 for a time that is as good as fixed."""
    if mean == math.inf or deviation <= LEAST_SPREAD * mean:
        return 0.0
    if mean == 0:
        raise LawError("mean", "positive, unless sd is 0")
    if deviation > WIDEST_RATIO * mean:
        raise LawError("sd", "less than 1e100 times the mean")
    return (deviation / mean) ** 2


def reciprocal(rate: float) -> float:
    return 1 / rate if rate else math.inf


def argument_text(name: str) -> str:
    """An entry is named by its place, because the array that it came from may be numbered otherwise."""
    word, _, place = name.rstrip("]").partition("[")
    row, _, column = place.partition(",")
    if column:
        return f"row {row}, column {column} in '{word}'"
    return f"entry {place} in '{word}'" if place else f"'{word}'"


def written(family: str, arguments: Mapping[str, Any]) -> str:
    return f"{family}({', '.join(f'{name} = {_shown(value)}' for name, value in arguments.items())})"


def _shown(value: Any) -> str:
    """As the language writes it, but a long list is cut short."""
    if not isinstance(value, list | tuple):
        return f"{value:g}" if isinstance(value, float | int) else str(value)
    rest = f", ... {len(value)} in all" if len(value) > _MOST_SHOWN else ""
    return f"[{', '.join(map(_shown, value[:_MOST_SHOWN]))}{rest}]"
