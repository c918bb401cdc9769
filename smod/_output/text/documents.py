"""A result is shown as paragraphs and tables. The terminal, a notebook and the report set the same ones."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from smod._output.text.tables import Table, text
from smod.statelang.errors import InputError

if TYPE_CHECKING:
    import pandas

Block = str | Table


def kept(blocks: Iterable[Block]) -> list[Block]:
    """Without the empty paragraphs and tables."""
    return [block for block in blocks if (block.rows if isinstance(block, Table) else block)]


def as_text(blocks: Iterable[Block]) -> str:
    return "\n\n".join(text(block) if isinstance(block, Table) else block for block in kept(blocks))


class Displayed:
    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        from smod._output.text.html import for_notebook

        return for_notebook(self._blocks(), getattr(self, "warnings", ()))


class Tabular(Displayed):
    def _records(self) -> Table:
        """Plain values with all their digits."""
        raise NotImplementedError

    def to_pandas(self) -> pandas.DataFrame:
        """The result's main table as a data frame. It needs pandas."""
        return data_frame(self._records())


def data_frame(table: Table) -> pandas.DataFrame:
    try:
        import pandas
    except ImportError:
        raise InputError("to_pandas needs pandas, which is not installed", fix="run: pip install pandas") from None
    return pandas.DataFrame([list(row) for row in table.rows], columns=list(table.header))
