"""The public formula."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from smod._analyses import solution as _reporting
from smod._output.plots.panels import Panel, Plottable
from smod._output.text.numbers import strict
from smod._output.text.results import formulas
from smod._recipes import Recipe
from smod.solvers.engines.selection import engine_for
from smod.solvers.formulas import FormulaRequest, Steps
from smod.statelang.errors import InputError

if TYPE_CHECKING:
    from smod._model import Model


class FormulaStep(NamedTuple):
    """A matrix on the way to a formula, with the states of its rows and columns. `d` and its parts have none."""

    name: str
    meaning: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    value: Any


@dataclass(frozen=True, repr=False, eq=False)
class Formula(Plottable):
    """A measure as a sympy expression, already checked against the numerical solver."""

    measure: str
    expression: Any
    symbols: Mapping[str, Any]  # by the parameter's key, as `c[0]`
    values: Mapping[str, float]  # the model's own, by the symbol's name
    definitions: Mapping[str, str]  # of the named entries of b, where there is no closed form
    conditions: tuple[Any, ...]  # sympy relations, besides that the symbols are positive
    steps: tuple[FormulaStep, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _derivative: Any
    _small: tuple[Any, ...]
    _split: Callable[[], Steps]
    _recipe: Recipe  # for a plot
    _whole: tuple[Any, ...] = ()  # what must be a whole number for the formula to hold
    _terms: int = 0  # if it is a rational function

    @functools.cached_property
    def _parts(self) -> Steps:
        return self._split()

    def __getstate__(self) -> dict[str, Any]:
        """A copy gets the parts, since the function that finds them cannot be pickled."""
        return {**vars(self), "_parts": self._parts, "_split": None}

    def latex(self) -> str:
        """Displayed equations for a document that loads amsmath."""
        return formulas.as_latex(self)

    def python(self) -> str:
        """The source of a function of the symbols, which needs only `math`."""
        return formulas.as_python(self)

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = strict(formulas.as_json(self))
        return found

    def _panels(self) -> list[Panel]:
        from smod._output.plots.studies.formula import panels

        return panels(self)

    def __repr__(self) -> str:
        return formulas.as_text(self)

    def _repr_markdown_(self) -> str:
        return formulas.as_markdown(self)

    def _repr_latex_(self) -> str:
        return formulas.as_display(self)


def formula(
    model: Model, measure: str, approximate: str | Iterable[str], derivative: str | None, steps: bool, timeout: float
) -> Formula:
    if not timeout > 0:
        raise InputError(f"the time limit is {timeout:g} s", fix="give a positive number of seconds")
    engine = engine_for(model._problem)
    if engine.describe().has_formula:
        model._measures(measure)
    small = [approximate] if isinstance(approximate, str) else list(approximate)
    derived = engine.formula(FormulaRequest(measure, small, derivative, steps, timeout))
    return Formula(
        measure,
        derived.expression,
        derived.symbols,
        derived.values,
        derived.definitions,
        derived.conditions,
        tuple(FormulaStep(*step) for step in derived.steps),
        derived.notes,
        _reporting.warnings_of(engine),
        derived.variable,
        derived.small,
        derived.split,
        Recipe(*model._problem),
        derived.whole,
        derived.terms,
    )
