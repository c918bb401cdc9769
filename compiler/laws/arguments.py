"""What the families share in reading, checking and writing their arguments."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

SUM_TOLERANCE = 1e-9  # room for figures printed to ten digits
LARGEST_LOGARITHM = 700  # of a mean: exp(709) overflows, and sums of times need some room
LEAST_SPREAD = 1e-16  # as a share of the mean: below it, every draw would round to the mean
WIDEST_RATIO = 1e100  # between two arguments, so that its square and its cube are still floats
_MOST_SHOWN = 12  # entries of a list, in the text of a law
_Value = TypeVar("_Value")


class LawError(ValueError):
    """One argument of a law is out of range."""

    def __init__(self, argument: str, demand: str) -> None:
        super().__init__(argument, demand)
        self.argument = argument
        self.demand = demand


class NoLawError(ValueError):
    """The cause and the fix, where arguments are wrong together."""


def check_ranges(arguments: Mapping[str, float], signed: Collection[str]) -> None:
    for name, value in arguments.items():
        if name in ("shape", "stages") and not 0 < value < math.inf:
            raise LawError(name, "positive and finite")
        if value < 0 and name.partition("[")[0] not in signed:
            raise LawError(name, "at least 0")
        if math.isinf(value) and name.startswith(("weights", "initial", "generator")):
            raise LawError(name, "finite")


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


def entries(arguments: Mapping[str, _Value], name: str) -> list[_Value]:
    """The entries of an argument that is a list, or of a matrix row by row."""
    return [value for key, value in arguments.items() if key.startswith(f"{name}[")]


def probabilities(arguments: Mapping[str, float], name: str, family: str) -> list[float]:
    shares = entries(arguments, name)
    if abs(sum(shares) - 1) > SUM_TOLERANCE:
        cause = f"'{name}' of {family} sums to {sum(shares):.10g}, not 1"
        raise NoLawError(cause, "give probabilities, as in [p, 1 - p]")
    return shares


def argument_text(name: str) -> str:
    """An entry is named by its place, because the array that it came from may be numbered otherwise."""
    word, _, place = name.rstrip("]").partition("[")
    row, _, column = place.partition(",")
    if column:
        return f"row {row}, column {column} in '{word}'"
    return f"entry {place} in '{word}'" if place else f"'{word}'"


def listed(items: Sequence[Any]) -> str:
    """A list as the language writes it, cut short if it is long."""
    shown = [f"{item:g}" if isinstance(item, float) else str(item) for item in items[:_MOST_SHOWN]]
    return f"[{', '.join(shown)}{f', ... {len(items)} in all' if len(items) > _MOST_SHOWN else ''}]"
