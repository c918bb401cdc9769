"""Excel workbooks. A number is read with the digits that its format shows."""

import datetime
import functools
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any

import openpyxl

from smod._input.tables import limits
from smod._input.tables.numbers import Stored, is_number
from smod._input.tables.sheet import Grid
from smod.statelang.errors import InputError, choices
from smod.statelang.parsing.reading import normalize

_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')
_NEVER_COMPUTED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_WHOLE_FROM, _WHOLE_TO = 1e10, 1e15  # a number with no format keeps all its whole digits
_HALF_UP = Context(prec=700, rounding=ROUND_HALF_UP)  # as Excel rounds, with room for any float


def read_workbook(data: bytes, name: str, sheet: str | None, is_known: Callable[[str], bool]) -> Grid:
    try:
        _check_archive(data, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that openpyxl drops
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            titles = _candidates(book, name, sheet, is_known)
            grid = _grid(book[titles[0]], name) if titles else Grid(name, [], [], None)
            chosen = titles and sheet is None and len(book.worksheets) > 1
            return grid._replace(notes=(f"the sheet '{titles[0]}' of {name} is the one read",)) if chosen else grid
    except InputError:
        raise
    except Exception:  # a damaged workbook makes openpyxl raise almost anything
        raise InputError(f"{name} is not an .xlsx workbook, or is damaged", fix="save it as .xlsx or CSV") from None


def _check_archive(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            cause = f"{name} unpacks to more than the limit of {limits.UNPACKED_BYTES // 10**6} MB"
            raise InputError(cause, fix="save the sheet as CSV")
        for member in archive.namelist():
            # openpyxl would give such a cell as empty.
            if member.startswith("xl/worksheets/") and (match := _NEVER_COMPUTED.search(archive.read(member))):
                cause = f"the formula in cell {match[1].decode()} of {name} has never been computed"
                raise InputError(cause, fix="open the workbook in a spreadsheet program and save it")


def _candidates(book: Any, name: str, wanted: str | None, is_known: Callable[[str], bool]) -> list[str]:
    """The one sheet to read, or none if all are empty."""
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        if candidates := [title for title in titles if title.casefold() == wanted.casefold()]:
            return candidates
        raise InputError(f"{name} has no sheet '{wanted}'", fix=choices(wanted, titles, "sheets"))
    tops = {}
    for sheet in book.worksheets:
        rows = sheet.iter_rows(max_row=limits.ROWS_ABOVE_HEADER, max_col=limits.COLUMNS, values_only=True)
        top = [str(value).strip() for row in rows for value in row if value is not None]
        if top and sheet.sheet_state == "visible":
            tops[sheet.title] = top
    candidates = list(tops)
    for test in (is_known, is_number):
        candidates = [title for title in candidates if any(map(test, tops[title]))] or candidates
    if len(candidates) > 1:
        raise InputError(
            f"{name} has several sheets with data: {', '.join(candidates[:20])}", fix="choose with --sheet NAME"
        )
    return candidates


def _grid(sheet: Any, name: str) -> Grid:
    sheet.reset_dimensions()  # some programs record a wrong size
    rows, lines, widest = [], [], 1
    for line, row in enumerate(sheet.iter_rows(), 1):
        cells = ["" if cell.value is None else _text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(cells)
            lines.append(line)
            widest = max(widest, len(cells))
        limits.check_size(name, len(rows) if cells else line, widest if cells else 1)
    return Grid(name, rows, lines, None)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float) and math.isfinite(value):
        shown = Stored(_shown(value, cell.number_format or "General"))
        shown.value = float(value)
        return shown
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return normalize(str(value)).strip()


def _shown(value: float, number_format: str) -> str:
    least, most, scientific, percent = _digits(number_format)
    if most is None:
        return f"{value:.0f}" if _WHOLE_FROM <= abs(value) < _WHOLE_TO else f"{value:.10g}"
    number = Decimal(f"{value:.15g}").scaleb(2 * percent)
    power = number.adjusted() if scientific and number else 0
    whole, _, fraction = f"{_HALF_UP.quantize(number.scaleb(-power), Decimal(1).scaleb(-most)):f}".partition(".")
    digits = f"{whole}.{fraction.rstrip('0').ljust(least, '0')}".removesuffix(".")
    return digits + (f"e{power:+03}" if scientific else "") + "%" * percent


@functools.lru_cache
def _digits(number_format: str) -> tuple[int, int | None, bool, bool]:
    """The least and most decimals shown (None leaves it to the number), and whether with an exponent or as a %."""
    code = _LITERAL.sub("", number_format).partition(";")[0].lower()
    if not re.search("[0#]", code) or "/" in code:
        return 0, None, False, False
    decimals = match[1] if (match := re.search(r"\.([0#?]{1,30})", code)) else ""
    return decimals.count("0"), len(decimals), bool(re.search("e[-+]", code)), "%" in code
