"""The public formula."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy

from smod._analyses import solution as _reporting
from smod._output.plots.panels import Panel, Plottable
from smod._output.text.notation import python
from smod._output.text.numbers import strict
from smod._output.text.results import formulas
from smod._recipes import Recipe
from smod.compiler.exact.field import Ratio
from smod.compiler.settings import canonical_key
from smod.solvers.engines.states.symbolic.derivation import Derivation
from smod.solvers.engines.states.symbolic.evaluation import Point
from smod.solvers.engines.states.symbolic.tidying import Steps
from smod.statelang.errors import InputError, NoAnswerError

if TYPE_CHECKING:
    from smod._model import Model

_MANY_TERMS = 600  # more are slow to print or to evaluate
_MOST_INLINE_TERMS = 60
_MOST_INLINE_LETTERS = 2000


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
    kind = model._compiler.program(model._settings)[0].kind
    if kind == "mission":
        raise NoAnswerError("a mission has no formula", fix="'solve' and 'optimize' give its reliability")
    model._measures(measure)
    if kind == "components":
        from smod._analyses.component_formula import component_formula

        return component_formula(model, measure, approximate, derivative)
    derivation = Derivation(model._compiler, model._settings, timeout)
    wanted = [approximate] if isinstance(approximate, str) else list(approximate)
    for written in filter(None, [*wanted, derivative]):
        derivation.find_symbols(canonical_key(written))
    shown = _steps(derivation) if steps else ()
    ratio, expression = derivation.measure(measure)
    small = tuple(
        dict.fromkeys(symbol for written in wanted for symbol in derivation.find_symbols(canonical_key(written)))
    )
    variable = _one_symbol(derivation, derivative) if derivative else None
    if small or variable:
        if not isinstance(ratio, Ratio):
            raise NoAnswerError(
                f"{measure} is infinite, so it has no derivative or leading term", fix="drop the option"
            )
        if variable:
            ratio, expression = derivation.derivative(ratio, expression, variable)
        if small:
            ratio, expression = derivation.leading_term(ratio, expression, small)
    conditions = tuple(derivation.conditions())
    present = expression.free_symbols.union(*(step.value.free_symbols for step in shown))
    entries = {name: entry for name, entry in derivation.kernels.entries.items() if name in present}
    symbols = {key: symbol for key, symbol in derivation.symbols.items() if symbol in present}
    values = {str(symbol): _declared(derivation, key) for key, symbol in symbols.items()}
    terms = ratio.terms if isinstance(ratio, Ratio) else 0

    def split() -> Steps:
        letters = math.inf if terms > _MANY_TERMS else len(python(expression))
        if present and (terms > _MOST_INLINE_TERMS or letters > _MOST_INLINE_LETTERS):
            parts, result = derivation.in_steps(expression, variable, is_approximate=bool(small))
            if letters > _MOST_INLINE_LETTERS or sum(len(python(value)) + 10 for _, value in parts) < letters:
                return parts, result
        return [], expression

    notes = [f"There is no closed form, since {reason}." for reason in derivation.kernels.reasons if entries]
    if small and expression.free_symbols.isdisjoint(small):
        other = "; unavailability shows its effect" if measure == "availability" else ""
        notes.append(f"The leading term does not depend on {', '.join(map(str, small))}{other}.")
    if expression.is_number and not (expression.is_Integer or expression.is_infinite):
        notes.append(f"Its value is {derivation.point.value(expression):.12g}.")
    if terms <= _MANY_TERMS and not entries:
        notes += _cancellation(expression, values)
    definitions = {str(name): entry.definition for name, entry in entries.items()}
    warnings = _reporting.warnings_of(model._compiler, derivation.numeric)
    return Formula(
        measure,
        expression,
        symbols,
        values,
        definitions,
        conditions,
        shown,
        tuple(notes),
        warnings,
        variable,
        small,
        split,
        Recipe(model._compiler, model._settings),
        _terms=terms,
    )


def _declared(derivation: Derivation, key: str) -> float:
    value: Any = derivation.declared.values.parameter(key)
    return value if isinstance(value, int) else float(value)


def _one_symbol(derivation: Derivation, written: str) -> Any:
    first, *others = derivation.find_symbols(canonical_key(written))
    if others:
        key = next(key for key, symbol in derivation.symbols.items() if symbol == first)
        raise InputError(f"'{written}' is an array", fix=f"name one element, as {key}")
    return first


def _steps(derivation: Derivation) -> tuple[FormulaStep, ...]:
    found = [
        FormulaStep(name, meaning, tuple(rows), tuple(columns), sympy.ImmutableMatrix(entries))
        for name, meaning, rows, columns, entries in derivation.matrices()
        if rows and columns
    ]
    down, expression = derivation.measure("unavailability")
    if isinstance(down, Ratio) and down.terms > _MANY_TERMS:
        parts, d = derivation.odds_in_steps(expression)
        found += [FormulaStep(str(name), "", (), (), value) for name, value in parts]
    else:
        d = derivation.tidy(math.inf if down == 1 else down / (1 - down))
    return (*found, FormulaStep("d", "down time over up time; the unavailability is d / (1 + d)", (), (), d))


def _cancellation(expression: Any, values: Mapping[str, float]) -> list[str]:
    """A warning if floating point cannot evaluate the formula at the model's own values."""
    if not expression.free_symbols or not all(0 < abs(value) < math.inf for value in values.values()):
        return []
    point = {sympy.Symbol(name): value for name, value in values.items()}
    try:
        exact, rounded = Point(point).value(expression), Point(point, 15).value(expression)
    except (ZeroDivisionError, TypeError, ValueError):
        return ["At the model's own values the formula must be taken as a limit, or does not hold."]
    if abs(rounded - exact) <= 1e-9 * abs(exact):
        return []
    return ["At the model's own values its terms cancel: evaluate it with mpmath or sympy, not in floating point."]
