"""A sweep as a table: a row for each point, or pivoted like a table in a paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from smod._numbers import readable
from smod._output.text.tables import Block, Table, formatted
from smod.statelang.errors import InputError, choices

if TYPE_CHECKING:
    from smod._results.sweep import Sweep, SweepRow


def blocks(result: Sweep) -> list[Block]:
    return [_flat(result.rows, for_people=True)]


def records(result: Sweep) -> Table:
    return _flat(result.rows, for_people=False)


def table(result: Sweep, format: str, pivot: str | None) -> str:
    rows, for_people = result.rows, format != "csv"
    return formatted(_pivoted(rows, pivot, for_people) if pivot else _flat(rows, for_people), format)


def check_pivot(pivot: str, swept: Sequence[str]) -> None:
    if pivot not in swept:
        cause = f"the sweep does not run over '{pivot}', so it cannot pivot on it"
        raise InputError(cause, fix=choices(pivot, swept, "swept parameters"))


def _flat(rows: Sequence[SweepRow], for_people: bool) -> Table:
    swept = list(rows[0].parameters)
    read = (key for row in rows for key, value in row._elements.items() if value is not None)
    decisions = [key for key in dict.fromkeys(read) if key not in swept]
    arrays = list(dict.fromkeys(key.partition("[")[0] for key in decisions))
    decisions.sort(key=lambda key: arrays.index(key.partition("[")[0]))
    measures = list(dict.fromkeys(name for row in rows for name in row.measures))
    failures = ["failure"] if any(row.failure for row in rows) else []

    def cells(row: SweepRow) -> list[Any]:
        chosen: list[Any] = [row._elements.get(key) for key in decisions]
        if for_people:
            chosen = [None if value is None else readable(value, row._digits) for value in chosen]
        return [*row.parameters.values(), *chosen, *map(row.measures.get, measures), *[row.failure] * len(failures)]

    return Table([*swept, *decisions, *measures, *failures], [cells(row) for row in rows])


def _pivoted(rows: Sequence[SweepRow], pivot: str, for_people: bool) -> Table:
    """Each cell holds the first measure, and for people the decisions too."""
    check_pivot(pivot, list(rows[0].parameters))
    others = [key for key in rows[0].parameters if key != pivot]
    columns = list(dict.fromkeys(row.parameters[pivot] for row in rows))
    lines: dict[tuple[Any, ...], dict[Any, Any]] = {}
    for row in rows:
        cell: Any = next(iter(row.measures.values()), "no answer")
        chosen = [
            readable(value, row._digits)
            for key, value in row._elements.items()
            if value is not None and key not in row.parameters
        ]
        if for_people and chosen:
            cell = f"{readable(cell)} ({', '.join(chosen)})"
        lines.setdefault(tuple(row.parameters[key] for key in others), {})[row.parameters[pivot]] = cell
    header = [*others, *(f"{pivot} = {readable(value)}" for value in columns)]
    return Table(header, [[*labels, *map(cells.get, columns)] for labels, cells in lines.items()])
