"""A model's blocks, as labelled matrices."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from smod._output.plots.panels import Panel, Plottable
from smod._output.text.documents import Displayed, data_frame
from smod._output.text.tables import Table
from smod.compiler.process import Process
from smod.solvers.engines.states.blocks import Block, ProcessBlocks

if TYPE_CHECKING:
    import pandas

_SHOWN = 12


@dataclass(frozen=True, repr=False, eq=False)
class LabelledMatrix(Displayed, Plottable):
    """A sparse matrix whose rows and columns are states: `matrix["good", "worn"]`."""

    rows: tuple[str, ...]
    columns: tuple[str, ...]
    values: scipy.sparse.csr_array

    def __getitem__(self, labels: tuple[str, str]) -> float:
        row, column = labels
        if row not in self.rows or column not in self.columns:
            raise KeyError(labels)
        return float(self.values[self.rows.index(row), self.columns.index(column)])

    def toarray(self) -> NDArray[np.float64]:
        return np.asarray(self.values.toarray())

    def _panels(self) -> list[Panel]:
        from smod._output.plots.studies.matrices import panels

        return panels(self)

    def _blocks(self) -> list[str | Table]:
        corner = self.values[:_SHOWN, :_SHOWN].toarray().tolist()
        shown = Table(["", *self.columns[:_SHOWN]], [[a, *b] for a, b in zip(self.rows, corner, strict=False)])
        whole = self.rows and max(self.values.shape) <= _SHOWN
        return [shown, "" if whole else f"({len(self.rows):,} by {len(self.columns):,})"]

    def to_pandas(self) -> pandas.DataFrame:
        """Dense, with the states as its index and columns. It needs pandas."""
        return data_frame(Table(self.columns, self.toarray().tolist())).set_axis(list(self.rows))


class Blocks(Plottable):
    """The matrices of the literature, each computed when it is first read."""

    def __init__(self, process: Process) -> None:
        self._blocks = ProcessBlocks(process)

    def _panels(self) -> list[Panel]:
        from smod._output.plots.studies.matrices import block_panels

        return block_panels(self)

    @functools.cached_property
    def A1(self) -> LabelledMatrix:
        """Rates between up states, with minus each state's total rate on the diagonal."""
        return _labelled(self._blocks.up_to_up())

    @functools.cached_property
    def A2(self) -> LabelledMatrix:
        """Rates from up to down states."""
        return _labelled(self._blocks.up_to_down())

    @functools.cached_property
    def b(self) -> LabelledMatrix:
        """From the state in which an inspection is booked, the law of the state that it finds."""
        return _labelled(self._blocks.found())

    @functools.cached_property
    def m(self) -> LabelledMatrix:
        """From each kind of work and its state, the law of the restart."""
        return _labelled(self._blocks.restarts())


def _labelled(block: Block) -> LabelledMatrix:
    return LabelledMatrix(tuple(block.rows), tuple(block.columns), block.values)
