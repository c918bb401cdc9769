"""Printed against computed, with the notes and a summary."""

import math
from typing import Any

from smod._numbers import decision, readable
from smod._output.text.documents import as_text
from smod._output.text.tables import Block, Table, counted, formatted, latex_text, markdown_text
from smod._results.validation import Validation, ValidationCell, ValidationRow, Validations

_COUNTED = {
    "agrees": ("agrees", "agree"),
    "agrees within rounding": ("agrees within the rounding of decisions", "agree within the rounding of decisions"),
    "known difference": ("is a known difference", "are known differences"),
    "differs": ("differs", "differ"),
    "no answer": ("has no answer", "have no answer"),
}


def table(result: Validation, format: str) -> str:
    if format == "csv":
        return formatted(records(result), format)
    return _joined(format, *_parts(result))


def blocks(result: Validation) -> list[Block]:
    table, notes, ending = _parts(result)
    return [table, "\n".join(notes), "\n".join(ending)]


def _parts(result: Validation) -> tuple[Table, list[str], list[str]]:
    notes = [f"Line {row.line}: {note}" for row in result.rows for note in _notes(row)]
    return _for_people(result), notes, [*[f"Source: {result.credit}."] * bool(result.credit), summary(result)]


def validations_table(results: Validations, format: str) -> str:
    """A line for each bundled table, then every cell that does not agree."""
    rows, notes = [], []
    for name, result in results.tables.items():
        counts = result.counts
        agreeing, failing = counts["agrees"] + counts["agrees within rounding"], counts["differs"] + counts["no answer"]
        remarks = sum(row.note is not None for row in result.rows)
        rows.append(
            [name, agreeing, counts["known difference"], failing, remarks, *[result.credit] * (format == "csv")]
        )
        notes.append(f"{name}: {result.credit}.")
        notes += [
            f"{name}, line {row.line}: {cell.measure} is printed as {cell.printed} and computed as {_computed(cell)}. "
            + (cell.explanation or "This difference is new.")
            for row in result.rows
            for cell in row.cells
            if not cell.verdict.startswith("agrees")
        ]
    header = ["table", "agree", "known differences", "differ", "notes on the policy"]
    if format == "csv":
        return formatted(Table([*header, "credit"], rows), format)
    return _joined(format, Table(header, rows), notes, ["To see a table cell by cell: smod validate NAME"])


def summary(result: Validation) -> str:
    counts = {verdict: count for verdict, count in result.counts.items() if count}
    parts = [f"{count:,} {_COUNTED[verdict][count > 1]}" for verdict, count in counts.items()]
    remarks = sum(row.note is not None for row in result.rows)
    noted = f" {counted(remarks, 'row')} {'have' if remarks > 1 else 'has'} a note on the policy." if remarks else ""
    return f"{counted(sum(counts.values()), 'cell')} in {counted(len(result.rows), 'row')}: {', '.join(parts)}.{noted}"


def _notes(row: ValidationRow) -> list[str]:
    return list(dict.fromkeys(filter(None, [*(cell.explanation for cell in row.cells), row.note])))


def _joined(format: str, table: Table, notes: list[str], ending: list[str]) -> str:
    if format == "text":
        return as_text([table, "\n".join(notes), "\n".join(ending)])
    escape = latex_text if format == "latex" else markdown_text
    return "\n\n".join([formatted(table, format), *map(escape, [*notes, *ending])])


def _keys(result: Validation) -> list[str]:
    """The table's own columns, then the decisions that it has no column for."""
    used = dict.fromkeys(key for row in result.rows for key in (*row.given, *row.optimized))
    return list(dict.fromkeys([*(key for key in result.rows[0]._texts if key in used), *used]))


def _for_people(result: Validation) -> Table:
    def shown(row: ValidationRow, key: str) -> str:
        if key in row.optimized:
            return f"({decision(row.optimized[key])})"
        return row._texts[key] if key in row.given else ""

    keys = _keys(result)
    rows = [
        [row.line, *(shown(row, key) for key in keys), cell.measure, cell.printed, _computed(cell), cell.verdict]
        for row in result.rows
        for cell in row.cells
    ]
    return Table(["line", *keys, "measure", "printed", "computed", "verdict"], rows)


def records(result: Validation) -> Table:
    keys = _keys(result)
    rows: list[list[Any]] = [
        [
            row.line,
            *(row.optimized.get(key, row.given.get(key)) for key in keys),
            *(cell.measure, cell.value, cell.rounding, cell.computed, cell.verdict, " ".join(row.optimized)),
            " ".join(filter(None, [cell.explanation, row.note])),
        ]
        for row in result.rows
        for cell in row.cells
    ]
    return Table(["line", *keys, "measure", "printed", "rounding", "computed", "verdict", "optimized", "note"], rows)


def _computed(cell: ValidationCell) -> str:
    """With two digits more than were printed, and as a percentage if that was."""
    value, percent = cell.computed, "%" in cell.printed
    if not value or not math.isfinite(value) or not 0 < cell.rounding < math.inf:
        return readable(value)
    digits = min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(cell.rounding)) + 2, 3), 16)
    return f"{value * 100**percent:#.{digits}g}".removesuffix(".") + "%" * percent
