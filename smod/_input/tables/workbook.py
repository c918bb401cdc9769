"""Excel workbooks. A number is read with the digits that its format shows."""

import bisect
import datetime
import functools
import html
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any

import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple
from openpyxl.utils.datetime import to_excel

from smod._input.tables import limits
from smod._input.tables.numbers import Stored, Uncomputed, is_number
from smod._input.tables.sheet import Grid
from smod.statelang.errors import InputError, choices
from smod.statelang.parsing.reading import normalize

_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')
# openpyxl's streaming reader tells none of these.
_FORMULA = re.compile(
    rb'<c (?![^>]*t="(?:str|b|e)")[^>]*?\br="(\w+)"[^>]*>\s*'
    rb"<f\b[^>]*?(?:/>|>([^<]*)</f>)\s*(?:<v ?/>|<v>(0?)</v>)?\s*</c>"
)
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')
_AWAITS_COMPUTING = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_WHOLE_FROM, _WHOLE_TO = 1e10, 1e15  # a number with no format keeps all its whole digits
_EARLIEST_YEAR = 1920  # of a true date that is shown as a time
_HALF_UP = Context(prec=700, rounding=ROUND_HALF_UP)  # as Excel rounds, with room for any float


def read_workbook(data: bytes, name: str, sheet: str | None, is_known: Callable[[str], bool]) -> Grid:
    try:
        awaits_computing = _check_archive(data, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that openpyxl drops
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            tops = {each.title: top for each in book.worksheets if (top := _top(each))}
            title = _chosen(book, tops, name, sheet, is_known)
            grid = _grid(book[title], name, awaits_computing)
        others = [
            f"'{other}'" + " (hidden)" * (book[other].sheet_state != "visible") for other in tops if other != title
        ]
        if not others:
            return grid
        listed = ", ".join(others[:20]) + ", ..." * (len(others) > 20)
        note = f"the sheet '{title}' of {name} is the one read, and not {listed}; --sheet chooses another"
        return grid._replace(notes=(note,) * (sheet is None), reading=(f"sheet '{title}', not {listed}",))
    except InputError:
        raise
    except Exception:  # a damaged workbook makes openpyxl raise almost anything
        raise InputError(f"{name} is not an .xlsx workbook, or is damaged", fix="save it as .xlsx or CSV") from None


def _check_archive(data: bytes, name: str) -> bool:
    """Whether the program that wrote it left the formulas for a spreadsheet to compute."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            cause = f"{name} unpacks to more than the limit of {limits.UNPACKED_BYTES // 10**6} MB"
            raise InputError(cause, fix="save the sheet as CSV")
        books = [member for member in archive.namelist() if member.endswith("workbook.xml")]
        return any(_AWAITS_COMPUTING.search(archive.read(member)) for member in books)


def _top(sheet: Any) -> list[str]:
    sheet.reset_dimensions()  # some programs record a wrong size
    rows = sheet.iter_rows(max_row=limits.ROWS_ABOVE_HEADER, max_col=limits.COLUMNS, values_only=True)
    return [str(value).strip() for row in rows for value in row if value is not None]


def _chosen(
    book: Any, tops: dict[str, list[str]], name: str, wanted: str | None, is_known: Callable[[str], bool]
) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        if candidates := [title for title in titles if title.casefold() == wanted.casefold()]:
            return candidates[0]
        raise InputError(f"{name} has no sheet '{wanted}'", fix=choices(wanted, titles, "sheets"))
    candidates = [title for title in tops if book[title].sheet_state == "visible"] or list(tops) or titles[:1]
    for test in (is_known, is_number):
        candidates = [title for title in candidates if any(map(test, tops.get(title, ())))] or candidates
    if len(candidates) > 1:
        raise InputError(
            f"{name} has several sheets with data: {', '.join(candidates[:20])}", fix="choose with --sheet NAME"
        )
    return candidates[0]


def _grid(sheet: Any, name: str, awaits_computing: bool) -> Grid:
    rows, widest = {}, 1
    for line, row in enumerate(sheet.iter_rows(), 1):
        cells = ["" if cell.value is None else _text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[line] = cells
            widest = max(widest, len(cells))
        limits.check_size(name, len(rows) if cells else line, widest if cells else 1)
    with sheet._get_source() as source:
        markup = source.read()
    for formula in _FORMULA.finditer(markup) if b"<f" in markup else ():
        if not formula[3] or awaits_computing:  # such a program saves 0 in place of the value
            text = Uncomputed("=" + html.unescape((formula[2] or b"").decode()))
            text.address = formula[1].decode()
            line, column = coordinate_to_tuple(text.address)
            widest = max(widest, column)
            limits.check_size(name, len(rows), widest)
            _put(rows.setdefault(line, []), column - 1, text)
    lines = sorted(rows)
    merged = _merge_down(rows, lines, markup, name)
    hidden = frozenset(map(int, _HIDDEN.findall(markup) if b"hidden=" in markup else ()))
    return Grid(name, [rows[line] for line in lines], lines, None, hidden=hidden, merged=merged)


def _merge_down(rows: dict[int, list[str]], lines: list[int], markup: bytes, name: str) -> list[tuple[int, range]]:
    """A merged block has its value in its first cell only. Rows that hold nothing else stay empty."""
    merged, covered = [], 0
    for block in _MERGED.findall(markup) if b"mergeCell" in markup else ():
        (top, left), (bottom, right) = map(coordinate_to_tuple, block.decode().split(":"))
        if value := next(iter(rows.get(top, [])[left - 1 :]), ""):
            spanned = lines[bisect.bisect_left(lines, top) : bisect.bisect_right(lines, bottom)]
            covered += len(spanned) * min(right - left + 1, limits.COLUMNS)
            if covered > limits.CELLS:
                raise InputError(f"{name} merges more than the limit of {limits.CELLS:,} cells", fix="unmerge them")
            for line in spanned:
                _put(rows[line], left - 1, value)
                merged.append((line, range(left - 1, right)))
    return merged


def _put(row: list[str], column: int, text: str) -> None:
    row += [""] * (column + 1 - len(row))
    row[column] = text


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float) and math.isfinite(value):
        shown = Stored(_shown(value, cell.number_format or "General"))
        shown.value = float(value)
        return shown
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.datetime):
        # Under the format h:mm, 27 hours are a date just after the calendar's start.
        if value.year >= _EARLIEST_YEAR or re.search("[dy]", _LITERAL.sub("", cell.number_format).lower()):
            return value.isoformat(" ").removesuffix(" 00:00:00")
        value = datetime.timedelta(to_excel(value, cell.parent.parent.epoch))  # type: ignore[no-untyped-call]
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        rest = f":{seconds:06.3f}".removesuffix(".000") if seconds or "s" in cell.number_format.lower() else ""
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}{rest}"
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
