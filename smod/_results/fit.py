"""What a fit returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from smod._analyses.fitting import emitting
from smod._output.plots.panels import Panel, Plottable
from smod._output.text.documents import Block, Tabular
from smod._output.text.numbers import strict
from smod._output.text.results import fits
from smod._output.text.tables import Table

if TYPE_CHECKING:
    from smod._model import Model


@dataclass(frozen=True)
class FitTest:
    """A small p-value speaks against the law, or against the absence of a trend."""

    statistic: float
    p_value: float


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(Tabular, Plottable):
    """A law or a process, fitted to data."""

    law: str | None  # None for wear and for inspection records
    process: str | None  # None for lifetimes
    method: str
    parameters: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float] | None]  # of the parameters, and for lifetimes of mtbf and b10
    confidence: float
    log_likelihood: float
    aic: float
    counts: Mapping[str, int]  # of failures, suspensions, units, readings or inspections
    mtbf: float | None = None
    b10: float | None = None
    ks: FitTest | None = None  # Kolmogorov-Smirnov, for lives that are neither censored nor truncated
    trend: FitTest | None = None  # Laplace, for repairable units
    ranking: tuple[Fit, ...] = ()  # every law from the least AIC up, where none was named
    up: tuple[str, ...] = ()  # the states of inspection records
    down: tuple[str, ...] = ()
    time_unit: str | None = None  # where the times were dates
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _origin: str = "the data"
    _extent: Mapping[str, float] = field(default_factory=dict)  # a time and a level at which a model's policy starts
    _sample: Any = None  # the lives, histories or paths that were fitted, for a plot
    _headings: Mapping[str, str] = field(default_factory=dict)  # of the columns, by role

    @property
    def line(self) -> str:
        """The result in the words of the language, ready to paste."""
        return emitting.line(self)

    @property
    def blocks(self) -> dict[str, list[list[float]]]:
        """A1 and A2 of inspection records, as `from_blocks` takes them."""
        return emitting.blocks(self) if self.up else {}

    @property
    def source(self) -> str:
        """The text of a whole model, with its costs as parameters to fill in."""
        return emitting.source(self)

    def model(self, **settings: object) -> Model:
        from smod._loading import loads

        return loads(self.source, **settings)

    def to_dict(self) -> dict[str, Any]:
        found = {name: value for name, value in vars(self).items() if name[0] != "_"}
        found |= {name: vars(test) for name, test in (("ks", self.ks), ("trend", self.trend)) if test}
        found["ranking"] = [other.to_dict() for other in self.ranking]
        plain: dict[str, Any] = strict({"line": self.line, **found, **self.blocks})
        return plain

    def _panels(self) -> list[Panel]:
        from smod._output.plots.fits.choosing import panels

        return panels(self)

    def _blocks(self) -> list[Block]:
        return fits.report(self)

    def _records(self) -> Table:
        figures = {
            name: x for name, x in {**self.parameters, "mtbf": self.mtbf, "b10": self.b10}.items() if x is not None
        }
        rows = [[name, value, *(self.intervals.get(name) or (None, None))] for name, value in figures.items()]
        return Table(["figure", "value", "low", "high"], rows)
