"""Measures over time as tables."""

import math
from collections.abc import Iterable
from typing import Any

from smod._numbers import plus_or_minus, readable
from smod._output.text.tables import Block, Table, formatted
from smod._results.transient import Transient


def blocks(result: Transient) -> list[Block]:
    accuracy = "95 % intervals" if result.intervals else f"relative error about {result.error:.0e}"
    return [_table(result, for_people=True), "\n".join([f"{result.method}; {accuracy}.", *result.notes])]


def records(result: Transient) -> Table:
    return _table(result, for_people=False)


def table(result: Transient, format: str) -> str:
    return formatted(_table(result, for_people=format != "csv"), format)


def _table(result: Transient, *, for_people: bool) -> Table:
    columns: dict[str, Iterable[Any]] = {"time": [f"{t:.12g}" if for_people else t for t in result.times]}
    for name, values in result.measures.items():
        if result.intervals is None:
            columns[name] = values
        elif not for_people:
            parts = zip(("", "_low", "_high"), (values, *zip(*result.intervals[name], strict=True)), strict=True)
            columns |= {name + end: [None if math.isnan(v) else v for v in part] for end, part in parts}
        else:
            columns[name] = map(_with_interval, values, result.intervals[name])
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _with_interval(value: float, interval: tuple[float, float]) -> str:
    low, high = interval
    if math.isnan(value):
        return "unresolved"
    return readable(value) if low == high else plus_or_minus(value, max(high - value, value - low))
