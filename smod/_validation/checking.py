"""Gives each printed measure its verdict, row by row."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from smod._tables.numbers import Printed
from smod._tables.reader import read_table
from smod._tables.sheet import Sheet
from smod._validation.columns import Column, Names
from smod._validation.policies import Policy
from smod._validation.results import Validation, ValidationCell, ValidationRow, Verdict
from smod.statelang.errors import InputError, NoAnswerError

if TYPE_CHECKING:
    from smod._model import Model


def validate(
    model: Model,
    path: str | os.PathLike[str],
    sheet_name: str | None,
    decimal: Literal["point", "comma"] | None,
    tolerance: float | None,
) -> Validation:
    model._accuracy(tolerance)
    names = Names(model)
    sheet = read_table(path, is_known=names.is_known, sheet=sheet_name, decimal=decimal)
    columns, ignored = names.columns(sheet)
    inputs = [column for column in columns if column.kind != "measure"]
    # Every cell is read before the first row is solved, so that a typing error shows at once.
    printed = {column.key: sheet.numbers(column.position) for column in columns if column.kind == "measure"}
    given = [_given(model, sheet, row, inputs) for row in range(len(sheet.rows))]
    compared = _compared_integers(model, inputs, given)
    warnings = [*sheet.notes, *ignored]
    warnings += [f"the column '{c.key}' replaces the value that was set" for c in inputs if c.key in model._settings]
    rows, bare, report = [], [], model._compiler.progress
    for row, line in enumerate(sheet.lines):
        report(f"row {row + 1:,} of {len(sheet.rows):,}")
        measures = {key: number for key, numbers in printed.items() if (number := numbers[row])}
        if not measures:
            bare.append(str(line))
            continue
        try:
            rows.append(_row(model.set(given[row]), sheet, row, columns, given[row], measures, compared, tolerance))
        except InputError as error:
            place = f" (line {error.line} of {model.name})" if error.line else ""
            raise sheet.error(row, None, f"with this row, {error.cause}{place}", error.fix) from None
    if not rows:
        raise sheet.error(None, None, "the columns of measures are empty, so there is nothing to compare")
    if bare:
        warnings.append(f"no measure is printed on line {', '.join(bare[:10])}{', ...' * (len(bare) > 10)}")
    return Validation(model.name, sheet.name, tuple(rows), tuple(f"warning: {warning}" for warning in warnings))


def agrees(printed: Printed, least: float, greatest: float, error: float) -> bool:
    """Whether some value from `least` to `greatest`, each known to a relative `error`, would be printed so."""
    value = float(printed.shown)
    if math.isinf(value):
        return value in (least, greatest)
    margin = printed.rounding + error * abs(value)
    return least - margin <= value <= greatest + margin


def _given(model: Model, sheet: Sheet, row: int, inputs: list[Column]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for position, key, _ in inputs:
        if sheet.is_empty(row, position):
            continue
        number, text = sheet.number(row, position), sheet.rows[row][position]
        if number:
            found[key] = int(number.value) if number.value.is_integer() and abs(number.value) < 1e15 else number.value
            continue
        try:
            model.set({key: text})
        except InputError as error:
            fix = "write a number, true or false, or a value such as 1/50"
            raise sheet.error(row, position, f"'{text[:60]}' is no value for '{key}': {error.cause}", fix) from None
        found[key] = {"true": True, "false": False}.get(text.lower(), text)
    return found


def _compared_integers(model: Model, inputs: list[Column], given: list[dict[str, Any]]) -> set[str]:
    """The whole-number decisions that differ between rows of equal parameters. They name cases, not optima."""
    declarations = model._compiler.checked.declarations
    cases = [tuple(row.get(column.key) for column in inputs if column.kind == "param") for row in given]
    found = set()
    for _, key, _ in inputs:
        domain = declarations[key.partition("[")[0]].domain
        pairs = {(case, row[key]) for case, row in zip(cases, given, strict=True) if key in row}
        if domain and domain.integer and len(pairs) > len(dict(pairs)):
            found.add(key)
    return found


def _row(
    model: Model,
    sheet: Sheet,
    row: int,
    columns: list[Column],
    given: Mapping[str, Any],
    measures: Mapping[str, Printed],
    compared: set[str],
    tolerance: float | None,
) -> ValidationRow:
    texts = {column.key: str(sheet.rows[row][column.position]) for column in columns}
    decisions = [column for column in columns if column.kind == "decide" and column.key in given]
    rounded = {key: number for position, key, _ in decisions if (number := sheet.number(row, position))}

    def cell(name: str, computed: float | None, verdict: Verdict, explanation: str | None = None) -> ValidationCell:
        printed = measures[name]
        position = next(column.position for column in columns if column.key == name)
        text = texts[name] + "%" * (sheet.header[position].rstrip(")]").endswith("%") and "%" not in texts[name])
        return ValidationCell(name, text, float(printed.shown), printed.rounding, computed, verdict, explanation)

    settings = {column.key: texts[column.key] for column in columns if column.kind != "measure"}
    try:
        policy = Policy(model, rounded, model._measures(measures), tolerance)
    except NoAnswerError as error:
        cells = tuple(cell(name, None, "no answer", f"No answer: {error.cause}.") for name in measures)
        return ValidationRow(sheet.lines[row], given, {}, cells, None, settings)
    found = policy.outcome
    cells = tuple(cell(name, found.measures[name], _verdict(policy, name, measures[name])) for name in measures)
    note = policy.remark([column.key for column in decisions if column.key not in compared])
    return ValidationRow(sheet.lines[row], given, found.chosen, cells, note, settings)


def _verdict(policy: Policy, name: str, printed: Printed) -> Verdict:
    computed, error = policy.outcome.measures[name], policy.outcome.error
    if agrees(printed, computed, computed, error):
        return "agrees"
    return "agrees within rounding" if agrees(printed, *policy.reach(name), error) else "differs"
