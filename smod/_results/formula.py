"""What `formula` gives."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from smod._results.base import Result, plain
from smod.solvers.answer import FormulaStep
from smod.solvers.formulas import Steps


class FormulaCurve(NamedTuple):
    """A formula against one of its parameters."""

    key: str
    own: float  # the model's value
    grid: list[float]
    heights: Mapping[str, list[float]]  # by their source: the formula, its leading term or the numerical solver


@dataclass(frozen=True, repr=False, eq=False)
class Formula(Result):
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
    _curves: Callable[[], list[FormulaCurve]]  # from the parameter with the greatest effect
    _terms: int = 0  # if it is a rational function

    @functools.cached_property
    def _parts(self) -> Steps:
        return self._split()

    def __getstate__(self) -> dict[str, Any]:
        """A copy gets the parts, since the function that finds them cannot be pickled."""
        return {**vars(self), "_parts": self._parts, "_split": None}

    def latex(self) -> str:
        """Displayed equations for a document that loads amsmath."""
        return cast("str", self._view("as_latex"))

    def python(self) -> str:
        """The source of a function of the symbols, which needs only `math`, or scipy for an exponential integral."""
        return cast("str", self._view("as_python"))

    def to_dict(self) -> dict[str, Any]:
        return cast("dict[str, Any]", plain(self._view("as_json")))

    def _repr_markdown_(self) -> str:
        return cast("str", self._view("as_markdown"))

    def _repr_latex_(self) -> str:
        return cast("str", self._view("as_display"))

    def _repr_html_(self) -> None:
        """None, so that a notebook typesets the formula."""
