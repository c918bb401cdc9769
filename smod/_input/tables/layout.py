"""Finds the header and the data among titles, units and footnotes."""

import re
from collections.abc import Callable, Sequence

from smod._input.tables import limits
from smod._input.tables.numbers import MISSING, is_number
from smod._input.tables.sheet import Grid, Sheet, error_at
from smod.statelang.errors import InputError

_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_TOTAL = re.compile(r"(?:(?:grand |sub)?totals?|sum|somme|summe|mean|average|moyenne) ?:?", re.IGNORECASE)
_VALUE = re.compile(r"\d+[-/.:]\d+.*|true|false", re.IGNORECASE)  # a date, a time, a fraction or a boolean


def sheet_of(grid: Grid, is_known: Callable[[str], bool], decimal: str | None) -> Sheet:
    if not grid.rows:
        raise InputError(f"{grid.name} is empty", fix="give a row of column names, then the data")
    top = _header_position(grid, is_known)
    names = grid.rows[top]
    width = max(number for number, name in enumerate(names, 1) if name)
    header = [" ".join(name.split()) for name in names[:width]]
    first, last, notes = top + 1, len(grid.rows), list(grid.notes)
    if first + 1 < last and _are_units(grid.rows[first], grid.rows[first + 1]):
        for column, unit in enumerate(grid.rows[first][:width]):
            if unit.strip("()[]").lower() not in MISSING:
                header[column] += f" ({unit.strip('()[]')})"
        notes.append(f"line {grid.lines[first]} of {grid.name} is read as the units of the columns")
        first += 1
    while width > 1 and last > first + 1 and _is_footnote(grid.rows[last - 1]):
        last -= 1
    if last < len(grid.rows):
        notes.append(f"the end of {grid.name}, from line {grid.lines[last]}, is left out, as a total or a footnote")
    rows, lines = [], []
    for row, line in zip(grid.rows[first:last], grid.lines[first:last], strict=True):
        if any(row[width:]):
            fix = 'name every column, and put quotes around a cell that contains the separator, as in "0,5"'
            column = next(number for number in range(width, len(row)) if row[number])
            raise error_at(grid.name, line, row, column, f"this row has more cells than the header's {width}", fix)
        if row != names:  # files joined end to end repeat it
            rows.append(row if len(row) == width else (row + [""] * width)[:width])
            lines.append(line)
    if not rows:
        raise error_at(grid.name, grid.lines[top], header, None, "the table has no rows below its header", None)
    return Sheet(grid.name, header, grid.lines[top], rows, lines, tuple(notes), grid.separator, decimal)


def _header_position(grid: Grid, is_known: Callable[[str], bool]) -> int:
    """The row with the most names that the caller knows, else with the most words, else just above the data."""
    rows = grid.rows[: limits.ROWS_ABOVE_HEADER + 1]

    def merit(position: int) -> tuple[int, int, bool]:
        cells = set(filter(None, rows[position]))
        values = sum(map(_is_value, cells))
        words = len(cells) - values - sum(bool(_BRACKETED.fullmatch(cell)) for cell in cells)
        above_data = any(_is_value(cell) for row in rows[position + 1 : position + 2] for cell in row)
        return sum(map(is_known, cells)), words - values, above_data

    best = max(range(len(rows)), key=merit)
    if not merit(best)[0] and merit(best)[1] <= 0:
        fix = "add a row of column names above the data"
        raise error_at(grid.name, grid.lines[0], rows[0], None, "the table has no header", fix)
    return best


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_VALUE.fullmatch(cell))


def _are_units(row: Sequence[str], below: Sequence[str]) -> bool:
    over_numbers = [cell for cell, under in zip(row, below, strict=False) if is_number(under)]
    if len(row) == 1 and not (_BRACKETED.fullmatch(row[0]) or row[0].isalpha() or row[0] == "%"):
        return False
    dashes = all(cell in ("", "-") for cell in row)
    return not any(map(_is_value, row)) and (dashes or any(cell.lower() not in MISSING for cell in over_numbers))


def _is_footnote(row: Sequence[str]) -> bool:
    return bool(_TOTAL.fullmatch(next(filter(None, row)))) or (not any(row[1:]) and not _is_value(row[0]))
