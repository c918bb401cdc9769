"""What `blocks` gives: matrices with their states as labels."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from smod._results.base import Plottable, Tabular, plain


@dataclass(frozen=True, repr=False, eq=False)
class LabelledMatrix(Tabular):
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

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "values": plain(self.toarray().tolist())}


class Blocks(Plottable):
    """The matrices of the literature, each computed when it is first read."""

    def __init__(self, block: Callable[[str], LabelledMatrix]) -> None:
        self._block = block

    @functools.cached_property
    def A1(self) -> LabelledMatrix:
        """Rates between up states, with minus each state's total rate on the diagonal."""
        return self._block("A1")

    @functools.cached_property
    def A2(self) -> LabelledMatrix:
        """Rates from up to down states."""
        return self._block("A2")

    @functools.cached_property
    def b(self) -> LabelledMatrix:
        """From the state in which an inspection is booked, the law of the state that it finds."""
        return self._block("b")

    @functools.cached_property
    def m(self) -> LabelledMatrix:
        """From each kind of work and its state, the law of the restart."""
        return self._block("m")
