"""The sizes past which a table is refused. docs/tables.md lists them."""

from smod.statelang.errors import InputError

FILE_BYTES = 50_000_000
UNPACKED_BYTES = 300_000_000  # of a workbook
ROWS = 1_100_000  # a full Excel sheet, empty rows included
COLUMNS = 2_000
CELLS = 10_000_000
ROWS_ABOVE_HEADER = 50


def check_size(name: str, rows: int, columns: int) -> None:
    for count, limit, noun in ((rows, ROWS, "rows"), (columns, COLUMNS, "columns"), (rows * columns, CELLS, "cells")):
        if count > limit:
            raise InputError(f"{name} has more than the limit of {limit:,} {noun}", fix="keep only the data you need")
