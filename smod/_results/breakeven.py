"""What `breakeven` gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from smod._results.base import Result


class BreakevenPoint(NamedTuple):
    """The two rivals at one value of the parameter."""

    value: float
    objective: float
    other_objective: float
    gain: float


@dataclass(frozen=True, repr=False, eq=False)
class Breakeven(Result):
    """At `value` the gain equals the margin. For a whole number, it is the last value that still wins."""

    parameter: str
    value: float
    wins: str  # "below" or "above" that value
    margin: float
    measure: str  # the objective; a gain in availability is taken on the unavailability
    objective: float
    against: str
    other_objective: float
    decisions: Mapping[str, Any]  # the best ones at that value
    error: float  # of `value`, relative
    _points: Callable[[], list[BreakevenPoint]]  # around that value, ascending
