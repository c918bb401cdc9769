"""Turns the rows of a failure log into lives, or into the histories of repairable units."""

import re
from typing import NamedTuple

import numpy as np

from smod._input.logs.records import SEVERAL_UNITS, Records
from smod._input.logs.times import Times
from smod.compiler.expressions.arrays import Floats, Indices, Mask
from smod.solvers.fitting.samples import History, Lives
from smod.statelang.errors import InputError

_MOST_FAILURES = 2_000_000
_RENEWAL = re.compile(r"pm|pr[eé]venti.*|planned.*|scheduled.*|replace.*|overhaul.*|service|renew.*")
_RETIREMENT = re.compile(r"end|retired|scrapped|sold|decommissioned")


class _Runs(NamedTuple):
    """Each row ends a run of its unit."""

    units: list[Indices]  # the rows of each, in order of time
    begins: Floats  # of each row's run; nan where it is not known
    tails: Floats  # the time that the unit is seen to run after the row; 0 but for its last


def lives(records: Records, times: Times) -> Lives:
    failed, begins, tails = _failed(records, times), np.zeros(records.size), np.zeros(records.size)
    if times.dated and times.starts is None and (times.after is not None or times.entries is not None):
        raise InputError("dates in --after or --entry need the date at which each unit was new", fix="give --start")
    if not times.on_clock and "unit" in records.roles:
        fix = "add --process for the successive failures of each unit, or drop --unit"
        raise InputError("lifetimes are fitted together, whatever their unit", fix=fix)
    if times.on_clock and not _one_life_a_row(records, times):
        if times.entry_age:
            fix = "give the date at which the log began, or add --process"
            raise InputError("one age at entry does not suit the successive lives of a unit", fix=fix)
        units, begins, tails = _runs(records, times, failed)
        records.remarks.append("A life runs from one event of a unit to its next")
        _check_end(records, times, failed, units)
    else:
        begins = begins if times.starts is None else times.starts
        if times.dated:
            records.remarks.append("Each row is one life, from its start")
        if times.dated and times.ends is None and failed.all():
            records.warnings.append("no unit that still works is counted; list each with a blank date, and give --end")
        if times.ends is not None and not times.blank.any():
            records.warnings.append("--end changes nothing, since each row is one life and no time is blank")
    ages, kept = times.values - begins, ~np.isnan(begins)
    fix = "give the age that it reached, however small, or delete the row"
    records.refuse("column", failed & (ages == 0), "the failure at {} ends a life of length 0", fix, ["start", "unit"])
    entries = _entries(records, times, begins)
    late = (entries > ages) | (failed & (entries == ages)) if times.entry_age or "entry" in records.roles else None
    if late is not None and times.entry_age:
        records.refuse("column", late, "{} is not after the entry", "give both as ages since new")
    elif late is not None:
        cause = "the entry at {} is not before the end of the life"
        records.refuse("entry", late, cause, "give both as ages since new")
    counts, after = records.counts(), None
    if times.after is not None:
        after = np.append(np.where(failed, np.fmax(times.after - begins, 0), ages), tails[tails > 0])
    running, kept = tails > 0, kept & (counts > 0) & (ages > entries)
    if idle := int((~kept & ~np.isnan(begins)).sum()):
        records.remarks.append(f"Rows that add no time or no unit: {idle:,}")
    size = int(running.sum())
    ages, failed = np.append(ages, tails[running]), np.append(failed, np.zeros(size, bool))
    sample = Lives(ages, failed, np.append(entries, np.zeros(size)), np.append(counts, np.ones(size)), after)
    return sample.where(np.append(kept, np.ones(size, bool)))


def histories(records: Records, times: Times, process: str, gaps: bool) -> list[History]:
    """One for each unit, and a new one wherever its start changes."""
    failed, counts = _failed(records, times), records.counts().astype(int)
    if counts.sum() > _MOST_FAILURES:
        raise InputError(f"the counts add up to more than the limit of {_MOST_FAILURES:,}", fix="fit a part of the log")
    if gaps and times.on_clock:
        raise InputError("dates, starts and restarts are not times between failures", fix="drop --gaps")
    if times.entries is not None and times.starts is None:
        raise InputError("dates in --entry need the date at which each unit was new", fix="give --start")
    entries = _entries(records, times, times.starts, blanks=True)
    closing = times.blank | _closing(records, failed)
    renewing = ~failed & ~closing & (process == "renewal" or _coded(records, _RENEWAL))
    if records.failures:
        _remark_on_codes(records, renewing, ~failed & ~closing & ~renewing)
    if times.on_clock:
        units, begins, tails = _runs(records, times, failed, process)
        items = [item for rows in units for item in _items(times, rows)]
        if len(items) > len(units):
            records.remarks.append("Each new start of a unit is a new item")
        _check_end(records, times, failed, units)
    else:
        items, begins, tails = records.units(), np.zeros(records.size), np.zeros(records.size)
    sample, spans, is_known = [], np.nan_to_num(times.values - begins), ~np.isnan(begins)
    for rows in items:
        entry = _entry_of(records, entries, rows) if "entry" in records.roles else float(entries[rows[0]])
        if times.on_clock:
            ages = np.cumsum(spans[rows]) + entry * (times.starts is None)
        else:
            rows, ages = _ages(records, times, rows, entry, gaps)
        known = is_known[rows]
        counted, ends = failed[rows] & known, closing[rows] & known
        end = ages[-1] + tails[rows[-1]] if times.on_clock or times.ends is None else times.ends[rows[-1]]
        if ends.any():
            end = ages[ends][0]
            cause = "this row comes after the event that ends the observation"
            fix = f"if that was planned work, say which events are failures with --failure; {SEVERAL_UNITS}"
            records.refuse_rows("column", rows[ages > end], cause, fix)
        records.refuse_rows("column", rows[ages > end], "this row is after the end of observation", "check --end")
        if entry:
            early = rows[(ages < entry) | (counted & (ages == entry))]
            records.refuse_rows("column", early, "{} is not after the unit's entry", "give both as ages since new")
        failures = np.repeat(ages[counted], counts[rows][counted])
        sample.append(History(failures, float(end), entry, ages[renewing[rows] & known & (ages > 0) & (ages < end)]))
    return sample


def down_times(records: Records, times: Times) -> Floats:
    """Of the repairs that have ended. Planned work is left out."""
    assert times.restored is not None
    spans = (times.restored - times.values)[_failed(records, times)]
    if short := int((spans == 0).sum()):
        if (spans > 0).any():
            records.warnings.append(f"the repair time leaves out the repairs that took no time ({short:,})")
        else:
            records.remarks.append("No repair took any time")
    if unfinished := int(np.isnan(spans).sum()):
        records.remarks.append(f"Repairs that have not ended, and give no repair time: {unfinished:,}")
    return np.asarray(spans[spans > 0])


def ages_at_first_event(records: Records, times: Times, process: str | None) -> tuple[Floats, Floats] | None:
    """Of the units then in service, with their counts, if a dated log is taken to have watched them from new."""
    has_entry = "entry" in records.roles or times.entries is not None or times.entry_age is not None
    if not times.dated or times.starts is None or has_entry or times.after is not None or times.blank.all():
        return None
    first, starts, ends = times.values[~times.blank].min(), times.starts, times.values
    if process is None and _one_life_a_row(records, times):
        counts = records.counts()
    else:
        units = (
            records.units() if "unit" in records.roles else records.grouped(np.unique(starts, return_inverse=True)[1])
        )
        rows = np.array([own[ends[own].argmin()] for own in units])
        starts, ends, counts = starts[rows], ends[rows], np.ones(len(rows))
    ages = np.minimum(first, ends) - starts
    return ages[ages > 0], counts[ages > 0]


def _failed(records: Records, times: Times) -> Mask:
    failed = records.failed()
    if "event" in records.roles and times.after is None:
        records.refuse("column", failed & times.blank, "this failure has no time", "fill it in, or delete the row")
    return failed & ~times.blank


def _one_life_a_row(records: Records, times: Times) -> bool:
    """Without units, a log is that of one machine, unless only a group of them could give such rows."""
    is_group = "start" in records.roles or times.after is not None or times.blank.any()
    return bool(is_group and times.starts is not None and "unit" not in records.roles)


def _runs(records: Records, times: Times, failed: Mask, process: str | None = None) -> _Runs:
    units, starts = records.units(), times.starts
    apart = starts is not None and "unit" not in records.roles and (starts != starts[0]).any()
    if starts is not None and apart:  # nothing but the start tells the items apart
        units = records.grouped(
            np.arange(records.size) if process == "renewal" else np.searchsorted(np.unique(starts), starts)
        )
    units = [rows[np.argsort(times.values[rows], kind="stable")] for rows in units]
    order, last = np.concatenate(units), np.zeros(records.size, bool)
    last[[rows[-1] for rows in units]] = True
    resumed = times.values
    if times.restored is not None:
        following = np.empty(records.size, int)
        following[order] = np.roll(order, -1)
        unfinished = np.isnan(times.restored) & ~last
        to_the_end = unfinished & (last & (_closing(records, failed) | times.blank))[following]
        cause = "the restart is missing, though the unit stops again later"
        records.refuse("restored", unfinished & failed & ~to_the_end, cause, f"fill it in; {SEVERAL_UNITS}")
        resumed = np.select([to_the_end, unfinished], [times.values[following], times.values], times.restored)
    begins = np.empty(records.size)
    begins[order] = np.roll(np.where(last, np.nan, resumed)[order], 1)
    fix = f"join the two rows into one stop; {SEVERAL_UNITS}"
    records.refuse("column", (begins > times.values) & ~times.blank, "at {} the unit is still down", fix)
    if starts is not None:
        begins = np.fmax(begins, starts)
    tails = np.zeros(records.size)
    # Where every item has its own row, those that still work are listed with a blank date.
    listed = "start" in records.roles and times.blank.any() and all(len(_items(times, r)) == len(r) for r in units)
    if times.ends is not None and not listed and not (apart and process == "renewal"):
        tails = np.where(last & ~_coded(records, _RETIREMENT), np.fmax(times.ends - resumed, 0), 0)
    if starts is None:
        records.remarks.append("Each unit's first date only starts its clock; --start gives an earlier one")
        if (unknown := np.isnan(begins) & times.blank).any():
            records.warnings.append(f"the units with no date at all ({unknown.sum():,}) are left out; give --start")
    return _Runs(units, np.minimum(begins, times.values), tails)


def _items(times: Times, rows: Indices) -> list[Indices]:
    return [rows] if times.starts is None else np.split(rows, np.flatnonzero(np.diff(times.starts[rows])) + 1)


def _check_end(records: Records, times: Times, failed: Mask, units: list[Indices]) -> None:
    closing = _closing(records, failed)
    if times.dated and times.ends is None and not all(closing[rows[-1]] for rows in units):
        records.warnings.append(
            "the log has no end of observation, so the time since each unit's last event is left out, "
            "which makes lives look shorter; give --end DATE"
        )


def _ages(records: Records, times: Times, rows: Indices, entry: float, gaps: bool) -> tuple[Indices, Floats]:
    """From cumulative times or gaps, in the order of the table or its reverse."""
    blank, rows = rows[times.blank[rows]], rows[~times.blank[rows]]
    ages = entry + np.cumsum(times.values[rows]) if gaps else times.values[rows]
    if len(rows) and ages[0] > ages[-1] and (np.diff(ages) <= 0).all():  # the newest comes first
        rows, ages = rows[::-1], ages[::-1]
    fix = f"if these are times between failures add --gaps; {SEVERAL_UNITS}"
    records.refuse_rows("column", rows[1:][np.diff(ages) < 0], "{} is less than the cumulative time before it", fix)
    return np.append(rows, blank), np.append(ages, times.values[blank])


def _entries(records: Records, times: Times, begins: Floats | None, blanks: bool = False) -> Floats:
    if times.entries is not None and begins is not None:
        return np.maximum(times.entries - begins, 0) if blanks else np.fmax(times.entries - begins, 0)
    if "entry" not in records.roles:
        return np.full(records.size, times.entry_age or 0.0)
    return records.numbers("entry", records.blank("entry") & blanks)


def _entry_of(records: Records, entries: Floats, rows: Indices) -> float:
    """One row of a unit is enough to give it."""
    given = rows[~np.isnan(entries[rows])]
    records.refuse_rows("entry", rows[:0] if len(given) else rows, "this unit has no entry", "write 0 if it was new")
    other = given[entries[given] != entries[given[0]]]
    records.refuse_rows("entry", other, "the entry {} differs from the unit's first", f"give one; {SEVERAL_UNITS}")
    return float(entries[given[0]])


def _closing(records: Records, failed: Mask) -> Mask:
    """The rows whose event says that the unit was watched no longer."""
    return _coded(records, _RETIREMENT) if records.failures else ~failed


def _coded(records: Records, words: re.Pattern[str]) -> Mask:
    """The rows that are no failures, and whose event is one of the words."""
    if not records.failures:
        return np.zeros(records.size, bool)
    codes = records.texts(records.roles["event"])
    return np.isin(codes, [code for code in set(codes) if words.fullmatch(code.lower())]) & ~records.failed()


def _remark_on_codes(records: Records, renewing: Mask, neutral: Mask) -> None:
    if renewing.any():
        records.remarks.append(f"The unit is as good as new after {records.tally('event', renewing)}")
    if neutral.any():
        records.remarks.append(f"The unit's age is unchanged by {records.tally('event', neutral)}")
