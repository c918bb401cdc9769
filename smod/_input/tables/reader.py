"""From a file to a sheet, by what the file holds rather than by its ending."""

import os
from collections.abc import Callable
from typing import Literal

from smod._input.tables import limits
from smod._input.tables.delimited import read_delimited
from smod._input.tables.layout import sheet_of
from smod._input.tables.sheet import Sheet
from smod.statelang.errors import InputError, choices
from smod.statelang.parsing.reading import read_bytes

_MARKS = {"point": ".", "comma": ","}
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(
    path: str | os.PathLike[str],
    *,
    is_known: Callable[[str], bool] = lambda heading: False,
    sheet: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
) -> Sheet:
    """`is_known` says whether a heading is one that the caller looks for, which helps to find the header and sheet."""
    if decimal is not None and decimal not in _MARKS:
        raise InputError(f"there is no decimal mark '{decimal}'", fix=choices(decimal, _MARKS, "marks"))
    name, data = os.fspath(path), read_bytes(path, limits.FILE_BYTES)
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{name} is an old .xls workbook, or has a password", fix="save it as plain .xlsx or CSV")
    if data.startswith(_ZIP):
        from smod._input.tables.workbook import read_workbook

        grid = read_workbook(data, name, sheet, is_known)
    elif sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheet '{sheet}'", fix="drop --sheet")
    else:
        grid = read_delimited(data, name)
    return sheet_of(grid, is_known, decimal and _MARKS[decimal])
