"""The cost-reliability front of a mission."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from smod._analyses import solution as _reporting
from smod._output.plots.panels import Panel, Plottable
from smod._output.text.documents import Block, Tabular
from smod._output.text.numbers import strict
from smod._output.text.tables import Table
from smod.solvers.engines.selection import engine_for

if TYPE_CHECKING:
    from smod._model import Model

_MOST_ROWS = 40
_MOST_NAMED = 8


class FrontPlan(NamedTuple):
    cost: float
    reliability: float
    duration: float
    actions: Mapping[str, str | None]  # by part, as `part[1]`; None for no action


@dataclass(frozen=True, repr=False, eq=False)
class Front(Tabular, Plottable):
    """The plans that no other beats in both cost and reliability, cheapest first."""

    plans: tuple[FrontPlan, ...]
    complete: bool  # false if there were too many plans to keep
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = strict({**vars(self), "plans": [plan._asdict() for plan in self.plans]})
        return found

    def _panels(self) -> list[Panel]:
        from smod._output.plots.studies.front import panels

        return panels(self)

    def _blocks(self) -> list[Block]:
        count, notes = len(self.plans), list(self.notes)
        shown = list(self.plans)
        if count > _MOST_ROWS:
            shown = [self.plans[row * (count - 1) // (_MOST_ROWS - 1)] for row in range(_MOST_ROWS)]
            notes.append(f"These are {_MOST_ROWS} of {count:,} plans; --json gives them all.")
        rows = [[*plan[:3], _work(plan)] for plan in shown]
        return [Table(list(FrontPlan._fields), rows), "\n".join(notes)]

    def _records(self) -> Table:
        parts = list(self.plans[0].actions) if self.plans else []
        rows = [[*plan[:3], *map(plan.actions.get, parts)] for plan in self.plans]
        return Table([*FrontPlan._fields[:3], *parts], rows)


def _work(plan: FrontPlan) -> str:
    parts: dict[str, list[str]] = {}
    for part, action in plan.actions.items():
        if action:
            parts.setdefault(action, []).append(part)
    if sum(map(len, parts.values())) > _MOST_NAMED:
        return "; ".join(
            f"{action} {len(names)} part{'s' * (len(names) > 1)}" for action, names in sorted(parts.items())
        )
    return "; ".join(f"{action} {', '.join(names)}" for action, names in parts.items()) or "none"


def front(model: Model) -> Front:
    engine = engine_for(model._problem)
    plans, complete, notes = engine.front(model._accuracy(None))
    return Front(tuple(FrontPlan(*plan) for plan in plans), complete, notes, _reporting.warnings_of(engine))
