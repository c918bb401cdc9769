"""What `front` gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from smod._results.base import Tabular


class FrontPlan(NamedTuple):
    cost: float
    reliability: float
    duration: float
    actions: Mapping[str, str | None]  # by part, as `part[1]`; None for no action


@dataclass(frozen=True, repr=False, eq=False)
class Front(Tabular):
    """The plans that no other beats in both cost and reliability, cheapest first."""

    plans: tuple[FrontPlan, ...]
    complete: bool  # false if there were too many plans to keep
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
