"""Reads the data, runs the fit that was asked for, and completes its result."""

import functools
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, Protocol

from numpy.typing import ArrayLike

from smod._analyses.fitting import curves, emitting, kinds
from smod._analyses.fitting.choices import check_options, q_bounds
from smod._input.logs import samples
from smod._input.logs.dates import is_date
from smod._input.logs.records import Records, read_records
from smod._input.logs.times import Calendar, Times, read_times
from smod._results.fit import Curves, Fit
from smod.solvers.fitting import weibull
from smod.statelang.errors import InputError

_ROLES = ("column", "event", "entry", "count", "unit", "level", "state")
_EVENT_HEADING = re.compile(r"events?|status|failed|censor\w*|suspen\w*", re.IGNORECASE)
_REVERSED_HEADING = re.compile(r"(?:is.|right.)?(?:censored|suspended)\??", re.IGNORECASE)


class Frame(Protocol):
    """A data frame of any library."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, name: Any, /) -> Any: ...


def fit(
    data: str | os.PathLike[str] | ArrayLike | Mapping[str, ArrayLike] | Frame,
    *,
    column: str | None = None,
    event: str | ArrayLike | None = None,
    entry: str | ArrayLike | None = None,
    count: str | ArrayLike | None = None,
    unit: str | ArrayLike | None = None,
    level: str | ArrayLike | None = None,
    state: str | ArrayLike | None = None,
    law: str | None = None,
    method: Literal["likelihood", "mean-ranks", "median-ranks"] = "likelihood",
    location: bool = False,
    given: Mapping[str, float] | None = None,
    process: Literal["renewal", "nhpp", "kijima1", "kijima2", "gamma", "markov"] | None = None,
    gaps: bool = False,
    q_range: tuple[float, float] | None = None,
    power_law: bool = False,
    down: str | int | Iterable[str | int] = (),
    moves: str | Iterable[str] = (),
    dates: Literal["day-first", "month-first"] | None = None,
    start: object = None,
    time_unit: Literal["hours", "days", "weeks", "years"] | None = None,
    confidence: float = 0.95,
    seed: int = 0,
    sheet: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
) -> Fit:
    """Fits a life law, or with `process` a repair, wear or Markov process.

    The data are a table file, a bundled log, an array of times, a dict of columns or a data frame. `column` names the
    times; `event` to `state` name other columns or, for data in memory, give their values. `given` tests a law
    instead of fitting one. `law` names a law of the language, or is "all" to rank every one that can be fitted.
    `start` is the date at which the units were new, or a column of such dates.
    """
    downs, allowed = _listed(down), _listed(moves)
    columns = dict(zip(_ROLES, (column, event, entry, count, unit, level, state), strict=True))
    roles: dict[str, Any] = {role: value for role, value in columns.items() if value is not None}
    words = {"law": law, "process": process, "dates": dates, "time_unit": time_unit, "q_range": q_range}
    flags = {"location": location, "set": given, "gaps": gaps, "power_law": power_law, "down": downs, "move": allowed}
    used = roles | {name: value for name, value in words.items() if value is not None}
    used |= {name: value for name, value in flags.items() if value}
    used |= {} if method == "likelihood" else {"method": method}
    check_options(used, confidence, seed)
    one_start = start is not None and is_date(str(start))
    if start is not None and not one_start:
        roles["start"] = start
    records = read_records(data, roles, sheet, decimal)
    times = read_times(records, Calendar(dates, time_unit, str(start) if one_start else None))
    if gaps and times.unit:
        raise InputError("dates are not times between failures", fix="drop --gaps")
    sample: Any
    trace: Callable[[Fit, Any], Curves]
    with records.blamed():
        if process is None:
            sample, trace = samples.lives(records, times), curves.of_lives
            result = kinds.of_lives(sample, law, method, location, given, confidence, seed)
        elif process == "gamma":
            sample, trace = samples.wear_paths(records, times), curves.of_wear
            result = kinds.of_wear(sample, records.size, power_law, confidence)
        elif process == "markov":
            seen = samples.inspections(records, times, downs)
            sample, trace = seen.paths, curves.of_inspections
            result = kinds.of_inspections(seen, allowed, confidence)
        else:
            sample, trace = samples.histories(records, times, gaps), curves.of_repairs
            result = kinds.of_repairs(sample, law or weibull.NAME, process, q_bounds(q_range), confidence)
    warnings = [*records.warnings, *([] if process in ("gamma", "markov") else _on_events(records))]
    origin = f"the column '{records.heading('column')}' of {records.name}"
    headings = {role: "cumulative " * gaps + records.heading(role) for role in records.roles}

    def completed(bare: Fit) -> Fit:
        bare = replace(bare, time_unit=times.unit, ranking=tuple(map(completed, bare.ranking)), _headings=headings)
        return replace(
            bare,
            line=emitting.line(bare),
            blocks=emitting.blocks(bare) if bare.up else {},
            _source=functools.partial(emitting.source, bare, origin),
            _curves=functools.partial(trace, bare, sample),
        )

    notes = (*result.notes, *_on_dates(times, process))
    return replace(completed(result), notes=notes, warnings=tuple(f"warning: {warning}" for warning in warnings))


def _listed(given: object) -> list[str]:
    return list(map(str, given)) if isinstance(given, Iterable) and not isinstance(given, str) else [str(given)]


def _on_events(records: Records) -> list[str]:
    """Events that are left out or reversed give a wrong fit that looks right."""
    if "event" in records.roles:
        heading = records.heading("event")
        advice = f"in the column '{heading}', 1, true and yes are read as failures; swap them if they mark suspensions"
        return [advice] if _REVERSED_HEADING.fullmatch(heading) else []
    unused = (heading for number, heading in enumerate(records.header) if number not in records.roles.values())
    return [
        f"every row counts as a failure; if the column '{heading}' says otherwise, name it with --event"
        for heading in filter(_EVENT_HEADING.fullmatch, unused)
    ]


def _on_dates(times: Times, process: str | None) -> list[str]:
    if times.unit is None:
        return []
    opening = " Each unit's first date only starts its clock; --start gives an earlier one."
    return [f"Times are in {times.unit}." + opening * (times.starts is None and process != "markov")]
