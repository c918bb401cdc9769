"""The column of times: which it is, and what its numbers or dates come to."""

import re
from typing import NamedTuple

import numpy as np

from smod._input.logs import dates
from smod._input.logs.records import Records
from smod._input.tables.numbers import MISSING
from smod.compiler.expressions.arrays import Floats
from smod.statelang.errors import InputError

_ASK = "say which: --dates day-first or --dates month-first"
_ALIKE = "write all dates alike, as in 2024-03-31 or 2024-03-31 14:30"


class Calendar(NamedTuple):
    """How to read dates."""

    order: str | None
    time_unit: str | None
    start: str | None  # one date for all units; a column of them has the role `start`


class Times(NamedTuple):
    values: Floats
    unit: str | None = None  # of dates; None for numbers
    starts: Floats | None = None  # of each row's unit, on the scale of the dates


def read_times(records: Records, calendar: Calendar) -> Times:
    if "column" not in records.roles:
        records.roles["column"] = _default_column(records)
    if not _holds_dates(records, records.roles["column"]):
        if any(calendar) or "start" in records.roles:
            cause = f"the column '{records.heading('column')}' holds no dates"
            raise records.error(None, records.roles["column"], cause, "drop --dates, --start and --time-unit")
        numbers, heading = records.numbers("column"), records.heading("column")
        # A spreadsheet keeps a date as its days since 1900, which show once the cell loses its format.
        if re.search(r"(?<![a-z])dat(?:e|um)", heading.lower()) and 20_000 < numbers.min() <= numbers.max() < 80_000:
            cause = f"the column '{heading}' seems to hold a spreadsheet's day numbers, not ages"
            raise records.error(0, records.roles["column"], cause, "format it as dates, or rename it if these are ages")
        return Times(numbers)
    texts = {role: records.filled(role) for role in ("column", "start") if role in records.roles}
    order = calendar.order or dates.proved_order([text for column in texts.values() for text in column])
    if order is None:
        for role, column in texts.items():
            ambiguous = np.array([dates.proved_order([text]) is None for text in column])
            records.refuse(role, ambiguous, "'{}' may have its day or its month first", _ASK)
        raise records.error(None, records.roles["column"], "some dates have the day first, and some the month", _ALIKE)
    unit, instants = calendar.time_unit or "days", {}
    for role, column in texts.items():
        seconds = np.array([dates.seconds_of(text, order) for text in column], float)
        records.refuse(role, np.isnan(seconds), f"'{{}}' is not a date, read {order}", _ALIKE)
        instants[role] = seconds
    if calendar.start is not None:
        if not calendar.order and not dates.proved_order([calendar.start, *texts["column"]]):
            raise InputError(f"the start '{calendar.start}' may have its day or its month first", fix=_ASK)
        order = calendar.order or dates.proved_order([calendar.start, *texts["column"]]) or order
        if (start := dates.seconds_of(calendar.start, order)) is None:
            raise InputError(f"the start '{calendar.start}' is not a date, read {order}", fix=_ALIKE)
        instants["start"] = np.full(records.size, start)
    if "start" in instants:
        records.refuse("column", instants["column"] < instants["start"], "{} is before the start")
    origin = min(column.min() for column in instants.values())
    scaled = {role: (column - origin) / dates.SECONDS[unit] for role, column in instants.items()}
    return Times(scaled["column"], unit, scaled.get("start"))


def _holds_dates(records: Records, column: int) -> bool:
    cells = [text for text in records.texts(column, 20) if text.lower() not in MISSING]
    return 0 < len(cells) <= 2 * sum(map(dates.is_date, cells))


def _default_column(records: Records) -> int:
    """The only numeric column that has no other role, or else the only column of dates."""
    free = [column for column in range(len(records.header)) if column not in records.roles.values()]
    candidates = free if len(free) == 1 else [column for column in free if records.is_numeric(column)]
    candidates = candidates or [column for column in free if _holds_dates(records, column)]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise records.error(None, None, "no column is left that holds numbers or dates", "name the times with --column")
    names = ", ".join(f"'{records.header[column]}'" for column in candidates[:20])
    raise records.error(None, None, f"several columns could hold the times: {names}", "choose one with --column NAME")
