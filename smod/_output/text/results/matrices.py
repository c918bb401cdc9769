"""A labelled matrix as a table."""

from typing import Any

from smod._output.text.documents import data_frame
from smod._output.text.tables import Table
from smod._results.matrices import LabelledMatrix

_SHOWN = 12


def blocks(result: LabelledMatrix) -> list[str | Table]:
    corner = result.values[:_SHOWN, :_SHOWN].toarray().tolist()
    shown = Table(["", *result.columns[:_SHOWN]], [[a, *b] for a, b in zip(result.rows, corner, strict=False)])
    whole = result.rows and max(result.values.shape) <= _SHOWN
    return [shown, "" if whole else f"({len(result.rows):,} by {len(result.columns):,})"]


def frame(result: LabelledMatrix) -> Any:
    """Dense, with the states as its index and columns."""
    return data_frame(Table(result.columns, result.toarray().tolist())).set_axis(list(result.rows))
