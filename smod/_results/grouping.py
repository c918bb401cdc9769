"""What `group` gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from smod._results.base import Tabular


class Scheme(NamedTuple):
    cost_rate: float
    gap: float  # above the lower bound, relative
    periods: Mapping[str, float]  # by component; infinite for no planned work
    groups: tuple[tuple[str, ...], ...]  # the components of each period, from the shortest
    base: float | None  # under indirect grouping, each period is a multiple of this
    multiples: Mapping[str, int | None] | None


@dataclass(frozen=True, repr=False, eq=False)
class Grouping(Tabular):
    """`schemes` has the keys "separate", "single", "direct" and "indirect", and `best` is one of them."""

    schemes: Mapping[str, Scheme]
    best: str
    lower_bound: float  # on the cost rate, whatever the periods
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
