"""The usual ways of sharing a set-up cost, side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from smod._analyses import solution as _reporting
from smod._output.plots.panels import Panel, Plottable
from smod._output.text.documents import Block, Tabular
from smod._output.text.numbers import decision, readable, strict
from smod._output.text.tables import Table
from smod.solvers.engines.selection import engine_for

if TYPE_CHECKING:
    from smod._model import Model

_TITLES = {
    "separate": "each on its own",
    "single": "one group",
    "direct": "direct grouping",
    "indirect": "indirect grouping",
}


class Scheme(NamedTuple):
    cost_rate: float
    gap: float  # above the lower bound, relative
    periods: Mapping[str, float]  # by component; infinite for no planned work
    groups: tuple[tuple[str, ...], ...]  # the components of each period, from the shortest
    base: float | None  # under indirect grouping, each period is a multiple of this
    multiples: Mapping[str, int | None] | None


@dataclass(frozen=True, repr=False, eq=False)
class Grouping(Tabular, Plottable):
    """`schemes` has the keys "separate", "single", "direct" and "indirect", and `best` is one of them."""

    schemes: Mapping[str, Scheme]
    best: str
    lower_bound: float  # on the cost rate, whatever the periods
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        schemes = {name: scheme._asdict() for name, scheme in self.schemes.items()}
        found: dict[str, Any] = strict({**vars(self), "schemes": schemes})
        return found

    def _panels(self) -> list[Panel]:
        from smod._output.plots.studies.grouping import panels

        return panels(self, _TITLES)

    def _blocks(self) -> list[Block]:
        costs = [[_TITLES[name], s.cost_rate, f"{100 * s.gap:.2f} %"] for name, s in self.schemes.items()]
        indirect = self.schemes["indirect"]
        periods = [
            [part, *(_period(scheme.periods[part]) for scheme in self.schemes.values()), multiple]
            for part, multiple in (indirect.multiples or {}).items()
        ]
        base = [f"The base period of indirect grouping is {readable(indirect.base)}."] if indirect.base else []
        return [
            f"Best scheme: {_TITLES[self.best]}, at a cost rate of {readable(self.schemes[self.best].cost_rate)}",
            Table(["scheme", "cost_rate", "gap"], [*costs, ["lower bound", self.lower_bound, None]]),
            Table(["period of", "on its own", "one group", "direct", "indirect", "multiple"], periods),
            "\n".join([*base, *self.notes]),
        ]

    def _records(self) -> Table:
        parts = list(self.schemes[self.best].periods)
        rows = [[name, s.cost_rate, s.gap, *map(s.periods.get, parts)] for name, s in self.schemes.items()]
        return Table(["scheme", "cost_rate", "gap", *parts], rows)


def _period(period: float) -> str:
    return decision(period) if period < math.inf else "never"


def group(model: Model) -> Grouping:
    engine = engine_for(model._problem)
    names, schedules, bound, notes = engine.group()
    schemes = {}
    for name, schedule in schedules.items():
        periods = dict(zip(names, schedule.periods, strict=True))
        groups = [tuple(part for part in names if periods[part] == own) for own in sorted(set(periods.values()))]
        multiples = {
            part: k if periods[part] < math.inf else None for part, k in zip(names, schedule.multiples, strict=True)
        }
        stepped = name == "indirect"
        schemes[name] = Scheme(
            schedule.cost,
            0.0 if schedule.cost == bound else (schedule.cost - bound) / abs(bound) if bound else math.inf,
            periods,
            tuple((part,) for part in names) if name == "separate" else tuple(groups),
            min(schedule.bases) if stepped and any(multiples.values()) else None,
            multiples if stepped else None,
        )
    least = min(scheme.cost_rate for scheme in schemes.values())
    # Of equal schemes, the simplest.
    best = next(name for name, scheme in schemes.items() if scheme.cost_rate <= least + 1e-9 * abs(least))
    return Grouping(schemes, best, bound, notes, _reporting.warnings_of(engine))
