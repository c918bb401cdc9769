"""What `validate` gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, cast, get_args

from smod._results.base import Result, Tabular

Verdict = Literal["agrees", "agrees within rounding", "known difference", "differs", "no answer"]


@dataclass(frozen=True)
class ValidationCell:
    """One printed measure against its computed value."""

    measure: str
    printed: str
    value: float  # the printed text as a number
    rounding: float  # half a unit of its last digit
    computed: float | None
    verdict: Verdict
    explanation: str | None = None  # of a known difference, or of why there is no answer


@dataclass(frozen=True, eq=False)
class ValidationRow:
    line: int  # in the file
    given: Mapping[str, Any]
    optimized: Mapping[str, float]
    cells: tuple[ValidationCell, ...]
    note: str | None  # on the printed policy
    _texts: Mapping[str, str]  # of the columns that set something, as printed


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Tabular):
    model: str
    source: str  # the table's file
    rows: tuple[ValidationRow, ...]
    warnings: tuple[str, ...]
    credit: str | None = None  # of a bundled table

    @property
    def counts(self) -> dict[str, int]:
        """The number of cells with each verdict."""
        verdicts = [cell.verdict for row in self.rows for cell in row.cells]
        return {verdict: verdicts.count(verdict) for verdict in get_args(Verdict)}

    @property
    def passed(self) -> bool:
        """Whether every cell agrees, or is a known difference."""
        return not self.counts["differs"] and not self.counts["no answer"]

    def table(self, format: Literal["text", "csv", "markdown", "latex"] = "text") -> str:
        """Printed against computed, a line for each cell."""
        return cast("str", self._view("table", format))

    def to_dict(self) -> dict[str, Any]:
        return {"passed": self.passed, "counts": self.counts, **super().to_dict()}


@dataclass(frozen=True, repr=False, eq=False)
class Validations(Result):
    """Of all the bundled tables."""

    passed: bool
    tables: Mapping[str, Validation]

    @property
    def warnings(self) -> list[str]:
        return [warning for table in self.tables.values() for warning in table.warnings]

    def table(self, format: str) -> str:
        return cast("str", self._view("table", format))

    def __repr__(self) -> str:
        return self.table("text")
