"""Arranges the rows as each fit needs them, and names a row that does not make sense."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from smod._input.logs.records import Records, label_key
from smod._input.logs.times import Times
from smod.compiler.expressions.arrays import Floats, Indices
from smod.solvers.fitting.samples import History, Lives
from smod.statelang.errors import InputError, NoAnswerError, choices

_MOST_FAILURES = 2_000_000
_SEVERAL = "if the table holds several units, name their column with --unit"


class Inspections(NamedTuple):
    paths: list[tuple[Floats, Indices]]
    up: list[str]  # numbered first
    down: list[str]
    restarts: int  # records that follow a down state


def lives(records: Records, times: Times) -> Lives:
    failed, ages, kept = records.failed(), times.values, np.ones(records.size, bool)
    if times.unit is None:
        if "unit" in records.roles:
            fix = "add --process for the successive failures of each unit, or drop --unit"
            raise InputError("lifetimes are fitted together, whatever their unit", fix=fix)
    elif "start" in records.roles and "unit" not in records.roles and times.starts is not None:
        ages = ages - times.starts
    else:
        ages = ages.copy()
        for rows in _in_order(records, times):
            before = np.append(times.values[rows[0]] if times.starts is None else 0, times.values[rows[:-1]])
            ages[rows] -= before if times.starts is None else np.maximum(before, times.starts[rows])
            kept[rows[0]] = times.starts is not None
    entries = records.numbers("entry") if "entry" in records.roles else np.zeros(records.size)
    fix = "give the age that it reached, however small, or delete the row"
    records.refuse("column", kept & failed & (ages == 0), "the failure at {} ends a life of length 0", fix)
    if "entry" in records.roles:
        late = kept & ((entries > ages) | (failed & (entries == ages)))
        records.refuse(
            "entry", late, "the entry at {} is not before the end of the life", "give both as ages since new"
        )
    counts = records.counts()
    return Lives(ages, failed, entries, counts).where(kept & (counts > 0) & (ages > entries))


def histories(records: Records, times: Times, gaps: bool) -> list[History]:
    failed, counts, units = records.failed(), records.counts(), []
    if counts.sum() > _MOST_FAILURES:
        raise InputError(f"the counts add up to more than the limit of {_MOST_FAILURES:,}", fix="fit a part of the log")
    for rows in _in_order(records, times) if times.unit else records.units():
        ages = np.cumsum(times.values[rows]) if gaps else _since_start(times, rows)
        if ages[0] > ages[-1] and (np.diff(ages) <= 0).all():  # the newest comes first
            rows, ages = rows[::-1], ages[::-1]
        fix = f"if these are times between failures add --gaps; {_SEVERAL}"
        _refuse(records, "column", rows[1:][np.diff(ages) < 0], "{} is less than the cumulative time before it", fix)
        counted = failed[rows]
        ends = ~counted
        if times.unit and times.starts is None:
            counted[0] = ends[0] = False
        if ends.any():
            cause = "this row comes after the event 0 that ends the observation"
            _refuse(records, "column", rows[ages > ages[ends][0]], cause, _SEVERAL)
        units.append(History(np.repeat(ages[counted], counts[rows][counted].astype(int)), float(ages[-1])))
    return units


def wear_paths(records: Records, times: Times) -> list[tuple[Floats, Floats]]:
    levels, paths = records.numbers("level"), []
    for rows in _in_order(records, times):
        ages, rises = _since_start(times, rows), np.diff(levels[rows])
        cause = "the reading {} differs from another at the same time"
        _refuse(records, "level", rows[1:][(np.diff(ages) == 0) & (rises != 0)], cause, f"keep one of them; {_SEVERAL}")
        fix = "wear only grows: correct the reading, or give a replaced part a new name in the --unit column"
        _refuse(records, "level", rows[1:][rises < 0], "the reading {} is lower than the one before it", fix)
        paths.append((np.append(0.0, ages), np.append(0.0, levels[rows])) if ages[0] else (ages, levels[rows]))
    return paths


def inspections(records: Records, times: Times, down: Sequence[str]) -> Inspections:
    names, states = records.labels("state")
    units = list(_in_order(records, times))
    for rows in units:
        twice = rows[1:][(np.diff(times.values[rows]) == 0) & (np.diff(states[rows]) != 0)]
        _refuse(
            records, "state", twice, "the state '{}' differs from another at the same time", f"keep one; {_SEVERAL}"
        )
    moves = {(a, b) for rows in units for a, b in itertools.pairwise(states[rows].tolist()) if a != b}
    if not moves:
        raise NoAnswerError("no unit is ever seen to change its state", fix="add records, or check --unit")
    downs = {state_number(name, names) for name in down} or {b for _, b in moves} - {a for a, _ in moves}
    if len(downs) == len(names):
        raise InputError("every state is named as down", fix="give --down only for the failed states")
    # A model starts in its first state, so that is the one most units start in; the others follow as they are seen.
    ages = np.zeros(records.size)
    for rows in units:
        ages[rows] = np.arange(len(rows))
    earliness = np.bincount(states, ages) / np.bincount(states)
    starts = np.bincount(states[[rows[0] for rows in units]], minlength=len(names))
    order = sorted(range(len(names)), key=lambda state: (state in downs, state != starts.argmax(), earliness[state]))
    numbers, is_down, restarts = np.argsort(order), np.isin(states, list(downs)), 0
    paths: list[tuple[Floats, Indices]] = []
    for rows in units:
        # What follows a failure is a repair, which the rates of wear do not describe.
        cuts = np.flatnonzero(is_down[rows[:-1]]) + 1
        restarts += int(np.count_nonzero(~is_down[rows[cuts]]))
        paths += [(times.values[part], numbers[states[part]]) for part in np.split(rows, cuts)]
    ordered, size = [names[state] for state in order], len(names) - len(downs)
    return Inspections(paths, ordered[:size], ordered[size:], restarts)


def state_number(name: str, names: Sequence[str]) -> int:
    keys = [label_key(known) for known in names]
    if label_key(name) not in keys:
        raise InputError(f"the records have no state '{name}'", fix=choices(name, names, "states"))
    return keys.index(label_key(name))


def _in_order(records: Records, times: Times) -> Iterator[Indices]:
    return (rows[np.argsort(times.values[rows], kind="stable")] for rows in records.units())


def _since_start(times: Times, rows: Indices) -> Floats:
    if times.unit is None:
        return times.values[rows]
    return np.asarray(times.values[rows] - (times.values if times.starts is None else times.starts)[rows[0]])


def _refuse(records: Records, role: str, rows: Indices, cause: str, fix: str) -> None:
    if len(rows):
        records.refuse(role, np.isin(np.arange(records.size), rows), cause, fix)
