"""The columns of times: which they are, and what their numbers or dates come to."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from smod._input.logs import dates
from smod._input.logs.records import Records
from smod._input.tables.numbers import MISSING, is_number, read_number
from smod.compiler.expressions.arrays import Floats, Mask
from smod.statelang.errors import InputError

_ASK = "say which: --dates day-first or --dates month-first"
_ALIKE = "write all dates alike, as in 2024-03-31 or 2024-03-31 14:30"
_ASK_NUMBERS = "add --dates numbers if they are dates, or --dates none if they are ages"
_ROLES = ("column", "start", "restored", "after", "end")
_OPEN = frozenset(["running", "working", "in service", "in use", "open", "ongoing", "inf", "infinity", "∞"])
_DATE_HEADING = re.compile(r"(?<![a-z])(?:dat(?:e|um)|(?:on|when|timestamp)$)|datum|date$")
_AGE_HEADING = re.compile(
    r"(?<![a-z])(?:ages?|life|lifetimes?|lives|hours?|hrs?|h|heures?|stunden|km|kilomet\w+|miles?|mileage|odometer"
    r"|cycles?|revs?|revolutions|min|minutes|s|seconds|m?t[bt][fr]|duration|distance|starts|landings)(?![a-z])"
)


class Calendar(NamedTuple):
    """How to read dates."""

    order: str | None
    time_unit: str | None
    moments: Mapping[str, str]  # one `start`, `entry` or `end` for all units; a column of them has that role


class Times(NamedTuple):
    """All on one scale, with a value for each row."""

    values: Floats  # where the cell is blank, the last time at which the unit is known to work
    blank: Mask
    unit: str | None  # of dates and of h:mm
    dated: bool
    starts: Floats | None
    restored: Floats | None  # nan where blank
    after: Floats | None  # nan where blank
    ends: Floats | None
    entries: Floats | None  # where they are dates
    entry_age: float | None = None  # one for all units

    @property
    def on_clock(self) -> bool:
        """Whether the values are moments, between which the lives lie."""
        return self.dated or self.starts is not None


def read_times(records: Records, calendar: Calendar, is_log: bool) -> Times:
    """Only a log of failures may have blank times."""
    entry_age = None
    if is_number(entry := calendar.moments.get("entry", "")):  # an age, even among dates
        entry_age = _from_zero("entry", entry)
        calendar = calendar._replace(moments={role: x for role, x in calendar.moments.items() if role != "entry"})
    if "column" not in records.roles:
        records.roles["column"] = _default_column(records, calendar)
    roles = [role for role in _ROLES if role in records.roles]
    blank = {role: records.blank(role, _OPEN if role in ("column", "restored") else frozenset()) for role in roles}
    for role in {"start", "end"} & set(roles):
        records.filled(role)
    if not (is_log and {"end", "after"} & {*roles, *calendar.moments}):
        fix = "fill it in, or delete the row" + "; if the unit still works, give --end" * is_log
        cause = f"a value is missing in the column '{records.heading('column')}'"
        if blank["column"].any():
            records.refuse("column", records.blank("column"), cause, fix, ["after"] * is_log)
        blank["column"][:] = False
    written = holds_dates(records, records.roles["column"])
    if blank["column"].all():
        written = any(holds_dates(records, records.roles[role]) for role in roles) or _has_date(calendar)
    form = None if written else _numeric_form(records, calendar, blank["column"])
    unit: str | None
    if dated := bool(written or form):
        if "entry" in records.roles and holds_dates(records, records.roles["entry"]):
            blank["entry"] = records.blank("entry")
        unit = calendar.time_unit or ("years" if form is dates.YEARS else "days")
        read = _dates(records, calendar, blank, form or dates.DAY_NUMBERS)
        origin = min(np.nanmin(column, initial=math.inf) for column in read.values())
        read = {role: (column - origin) / dates.SECONDS[unit] for role, column in read.items()}
        records.meanings["column"] = form.name if form else "dates"
    else:
        read, unit = _numbers(records, calendar, blank)
    return _checked(records, read, blank["column"], unit, dated)._replace(entry_age=entry_age)


def _checked(records: Records, read: dict[str, Floats], blank: Mask, unit: str | None, dated: bool) -> Times:
    values, after = read["column"], read.get("after")
    if "restored" in read:
        fix = "give the time at which the unit ran again, not the length of the stop"
        records.refuse("restored", read["restored"] < values, "{} is before the stop", fix)
        records.refuse("restored", blank & ~np.isnan(read["restored"]), "{} is a restart with no stop", "fill it in")
        if not dated:
            read.setdefault("start", np.zeros(records.size))
    if after is not None:
        fix = "--after names the last time that the unit was seen working, and --column the first that it was not"
        records.refuse("after", after > values, "{} is later than the time at which the failure was found", fix)
        values = np.where(blank, after, values)
    if "entry" in read and "entry" not in records.roles:
        fix = "give an earlier --entry, or delete the row"
        records.refuse("column", (values < read["entry"]) & ~blank, "{} is before the entry", fix)
    if "end" in read:
        fix = "give a later --end, or delete the row"
        records.refuse("column", values > read["end"], "this row is after the end of observation", fix)
        values = np.where(np.isnan(values), read["end"], values)
    records.refuse("column", np.isnan(values), "this row has no time", "fill it in, or delete the row")
    if blank.any():
        records.remarks.append(f"A row with no time in '{records.heading('column')}' is a unit that still works")
    if "start" in read:
        records.refuse("column", (values < read["start"]) & ~blank, "{} is before the start")
        records.refuse("column", values < read["start"], "this row starts after its observation ends", "check --end")
    starts, restored, ends, entries = map(read.get, ("start", "restored", "end", "entry"))
    return Times(values, blank, unit, dated, starts, restored, after, ends, entries)


def _numbers(records: Records, calendar: Calendar, blank: Mapping[str, Mask]) -> tuple[dict[str, Floats], str | None]:
    column = records.roles["column"]
    durations = records.holds_durations(column)
    dated = [role for role in blank if holds_dates(records, records.roles[role])]
    if calendar.order in dates.ORDERS or (calendar.time_unit and not durations) or _has_date(calendar) or dated:
        cause = f"the column '{records.heading('column')}' holds no dates"
        fix = "name the dates with --column, or drop --dates and --time-unit and give the other times as numbers"
        raise records.error(None, column, cause, fix)
    read = {role: records.numbers(role, skipped) for role, skipped in blank.items()}
    for role, text in calendar.moments.items():
        read[role] = np.full(records.size, _from_zero(role, text))
    if not durations:
        return read, None
    records.meanings["column"] = "hours and minutes"
    unit = calendar.time_unit or "hours"
    return {role: hours * (dates.SECONDS["hours"] / dates.SECONDS[unit]) for role, hours in read.items()}, unit


def _from_zero(role: str, text: str) -> float:
    number = read_number(text, ".")
    if not (number and 0 <= number.value < math.inf):
        raise InputError(f"the {role} cannot be {text}", fix="give a finite number from 0")
    return number.value


def _dates(records: Records, calendar: Calendar, blank: Mapping[str, Mask], form: dates.Form) -> dict[str, Floats]:
    """In seconds. A number among the dates is read in the given form."""
    if calendar.order == "none":
        cause = f"the column '{records.heading('column')}' holds dates"
        raise records.error(None, records.roles["column"], cause, "drop --dates none")
    texts = {role: records.texts(records.roles[role]) for role in blank}
    order = _order(records, calendar, texts)
    read = {}
    for role, column in texts.items():
        known = {text: dates.seconds_of(text, order) for text in set(column)}
        seconds = np.array([known[text] for text in column], float)
        if (wrong := np.isnan(seconds) & ~blank[role]).any():
            seconds[wrong] = [dates.seconds_of_number(x, form) for x in records.as_numbers(records.roles[role])[wrong]]
        records.refuse(role, np.isnan(seconds) & ~blank[role], f"'{{}}' is not a date, read {order}", _ALIKE)
        read[role] = seconds
    for role, text in calendar.moments.items():
        number = read_number(text, ".")
        moment = dates.seconds_of_number(number.value, form) if number else dates.seconds_of(text, order)
        if moment is None or math.isnan(moment):
            raise InputError(f"the {role} '{text}' is not a date, read {order}", fix=_ALIKE)
        read[role] = np.full(records.size, moment)
    if "entry" in calendar.moments and (read["column"] == read["entry"]).any():
        read["entry"] -= 1  # the events of a log's first day are in it
    if "end" in read:  # an end with no time of day does not cut off the events of that day
        ends, day = read["end"], dates.SECONDS["days"]
        on_last_day = (ends % day == 0) & (read["column"] > ends) & (read["column"] < ends + day)
        read["end"] = np.where(np.isin(ends, ends[on_last_day]), ends + day, ends)
    return read


def _order(records: Records, calendar: Calendar, texts: Mapping[str, list[str]]) -> str:
    if calendar.order in dates.ORDERS:
        return str(calendar.order)
    cells = [text for column in texts.values() for text in column]
    if order := dates.proved_order([*cells, *calendar.moments.values()]):
        return order
    for role, column in texts.items():
        ambiguous = np.array([dates.proved_order([text]) is None for text in column])
        records.refuse(role, ambiguous, "'{}' may have its day or its month first", _ASK)
    for role, text in calendar.moments.items():
        if not dates.proved_order([text]):
            raise InputError(f"the {role} '{text}' may have its day or its month first", fix=_ASK)
    raise records.error(None, records.roles["column"], "some dates have the day first, and some the month", _ALIKE)


def _numeric_form(records: Records, calendar: Calendar, blank: Mask) -> dates.Form | None:
    """The kind of date that the numbers are, if the heading or an option says so. If neither tells, it is asked for."""
    column, heading = records.roles["column"], records.heading("column")
    numbers = records.as_numbers(column)[~blank]
    if calendar.order == "none" or not (numbers := numbers[np.isfinite(numbers)]).size:
        return None
    form, words = dates.form_of(numbers), heading.lower()
    is_age = bool(_AGE_HEADING.search(words)) or records.holds_durations(column)
    by_option = bool(calendar.order or _has_date(calendar) or (calendar.time_unit and not is_age))
    by_heading = not is_age and bool(_DATE_HEADING.search(words) or (form and re.search(form.heading, words)))
    if form and (by_option or by_heading):
        return form
    if calendar.order == "numbers" or (by_heading and numbers.min() >= 10_000):
        cause = f"the column '{heading}' holds numbers that are not dates in a known form"
        raise records.error(0, column, cause, f"{_ALIKE}; if they are ages, give --dates none")
    if form and not is_age and len(set(numbers)) > 2 and form.is_recent(numbers):
        cause = f"the column '{heading}' seems to hold {form.name}, not ages"
        if records.is_file:
            raise records.error(0, column, cause, _ASK_NUMBERS)
        records.warnings.append(f"{cause}; {_ASK_NUMBERS}")
    return None


def _has_date(calendar: Calendar) -> bool:
    return any(map(dates.is_date, calendar.moments.values()))


def holds_dates(records: Records, column: int) -> bool:
    if records.is_number_array(column):
        return False
    cells = [text for text in records.sample(column) if text.lower() not in MISSING | _OPEN][:20]
    return 0 < len(cells) <= 2 * sum(map(dates.is_date, cells))


def _default_column(records: Records, calendar: Calendar) -> int:
    """The only numeric column that has no other role, or else the only column of dates. Other dates ask for dates."""
    free = records.unused()
    candidates = free
    if len(free) > 1:
        dated = [column for column in free if holds_dates(records, column)]
        numeric = [column for column in free if records.is_numeric(column)]
        if dated:  # beside dates, 08:30 may well be a time of day
            numeric = [column for column in numeric if not records.holds_durations(column)]
        others = (records.roles[role] for role in _ROLES if role in records.roles)
        wants_dates = _has_date(calendar) or calendar.order in dates.ORDERS
        wants_dates |= any(holds_dates(records, column) for column in others)
        candidates = (dated or numeric) if wants_dates else (numeric or dated)
        if dated and candidates is not dated and len(candidates) == 1:
            chosen, other = records.header[candidates[0]], records.header[dated[0]]
            records.warnings.append(f"the times are taken from '{chosen}', not from '{other}'; choose with --column")
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise records.error(None, None, "no column is left that holds numbers or dates", "name the times with --column")
    names = ", ".join(f"'{records.header[column]}'" for column in candidates[:20])
    raise records.error(None, None, f"several columns could hold the times: {names}", "choose one with --column NAME")
