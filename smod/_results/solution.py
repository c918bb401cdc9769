"""What the public calls return."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from smod._output.plots.panels import Panel, Plottable
from smod._output.text.documents import Block, Displayed, Tabular
from smod._output.text.numbers import strict
from smod._output.text.results import summaries
from smod._output.text.tables import Table

if TYPE_CHECKING:
    from smod._recipes import Recipe
    from smod.compiler.space.exploration import Space
    from smod.solvers.answer import Occupancy, Risk


class StateShare(NamedTuple):
    """The long-run share of time in one state, while running or under one kind of work."""

    state: str
    activity: str  # "up", "down", "corrective", "preventive" or "age"
    probability: float


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Tabular, Plottable):
    """Long-run measures. Each is also an attribute: `solution.availability`."""

    measures: Mapping[str, float]
    cost_breakdown: Mapping[str, float]
    event_rates: Mapping[str, float]  # of the labelled transitions
    states: int
    method: str
    error: float  # estimated, relative, of the least accurate measure
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _stationary: Callable[[], list[StateShare]] = field(repr=False)
    _occupancy: Callable[[], tuple[Space, Occupancy]] | None  # the same as arrays, for a model of discrete states
    _risks: Callable[[], list[Risk]] | None  # on a mission

    def __getattr__(self, name: str) -> float:
        try:
            found: float = self.__dict__["measures"][name]
        except KeyError:
            raise AttributeError(f"this result has no measure or attribute '{name}'") from None
        return found

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.measures]

    def stationary(self) -> list[StateShare]:
        """The stationary law. Its probabilities sum to 1."""
        return self._stationary()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: strict JSON, with "inf" for infinity."""
        found: dict[str, Any] = strict({name: value for name, value in vars(self).items() if name[0] != "_"})
        return found

    def _blocks(self) -> list[Block]:
        return summaries.solution(self)

    def _panels(self) -> list[Panel]:
        from smod._output.plots.solutions.solution import panels

        return panels(self)

    def _records(self) -> Table:
        costs = [(f"cost({part})", value) for part, value in self.cost_breakdown.items()]
        rates = [(f"rate({label})", value) for label, value in self.event_rates.items()]
        return Table(["measure", "value"], [*self.measures.items(), *costs, *rates])


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(Solution):
    """The solution under the best decisions."""

    decisions: Mapping[str, Any]  # an array is a list from its first index; what is never read is None
    objective: float
    baseline: Mapping[str, float]  # the measures with no inspection or preventive work
    search: str
    _goal: str
    _elements: Mapping[str, Any]  # the decisions by key, as `c[0]`
    _recipe: Recipe
    _tolerance: float | None
    _choices: Mapping[str, float]  # of the decisions that were not set
    _digits: int  # of the decisions, as shown
    _plan: Mapping[str, str | None] | None = None  # on a mission, each part's action

    def _blocks(self) -> list[Block]:
        return summaries.optimum(self)

    def _panels(self) -> list[Panel]:
        from smod._output.plots.solutions.optimum import panels

        return [*panels(self), *super()._panels()]

    def _records(self) -> Table:
        if not self.baseline or self.baseline == self.measures:
            return super()._records()
        rows = [[name, value, self.baseline.get(name)] for name, value in super()._records().rows]
        return Table(["measure", "value", "baseline"], rows)


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Displayed, Plottable):
    """What a valid model is made of."""

    model: str
    states: int
    down_states: int  # those that a corrective block takes included
    vanishing_states: int
    transitions: int
    parameters: Mapping[str, Any]
    decisions: Mapping[str, Any]
    measures: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _recipe: Recipe

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = strict({name: value for name, value in vars(self).items() if name[0] != "_"})
        return found

    def _blocks(self) -> list[Block]:
        return summaries.summary(self)

    def _panels(self) -> list[Panel]:
        with self._recipe.opened() as model:
            return model._panels()
