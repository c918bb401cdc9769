"""The parameters of a model, ranked by their effect on a measure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from smod._output.plots.panels import Panel, Plottable
from smod._output.text.documents import Block, Tabular
from smod._output.text.numbers import strict
from smod._output.text.results import summaries
from smod._output.text.tables import Table
from smod.solvers.studies.sensitivity import default_measure, elasticities

if TYPE_CHECKING:
    from smod._model import Model


class Elasticity(NamedTuple):
    """A rise of 1 % in the parameter changes the measure by about `elasticity` %."""

    parameter: str
    value: float
    elasticity: float
    derivative: float
    error: float  # estimated, absolute, of the elasticity
    one_sided: bool


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Tabular, Plottable):
    measure: str
    value: float
    ranking: tuple[Elasticity, ...]  # the largest effect first
    without: Mapping[str, str]  # the parameters that have no elasticity, each with the reason

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = strict({**vars(self), "ranking": [entry._asdict() for entry in self.ranking]})
        return found

    def _panels(self) -> list[Panel]:
        from smod._output.plots.studies.sensitivity import panels

        return panels(self)

    def _blocks(self) -> list[Block]:
        return summaries.sensitivity(self)

    def _records(self) -> Table:
        return Table(Elasticity._fields, self.ranking)


def sensitivity(model: Model, measure: str | None, tolerance: float | None) -> Sensitivity:
    program, values = model._compiler.program(model._settings)
    name = model._measures([measure or default_measure(program)])[0]
    found = elasticities(model._problem, name, model._accuracy(tolerance))
    ranking = []
    for key, slope in found.elasticities.items():
        value = float(values.parameter(key))  # type: ignore[arg-type]  # a law has no elasticity
        derivative = slope.value * found.measure / value
        ranking.append(Elasticity(key, value, slope.value, derivative, slope.error, slope.one_sided))
    # Rounded, so that equal effects stay in the order of the model.
    ranking.sort(key=lambda entry: -float(f"{abs(entry.elasticity):.6g}"))
    return Sensitivity(name, found.measure, tuple(ranking), found.without)
