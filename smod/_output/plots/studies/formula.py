"""A formula against each of its symbols, from half to twice the model's own value."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from smod._output.plots.panels import Panel
from smod._output.plots.scales import set_scale, shortened, spans_decades
from smod._output.plots.style import BLUE, INK, literal, series
from smod.solvers.formulas import Point
from smod.statelang.errors import NoAnswerError, SmodError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smod._analyses.formula import Formula
    from smod._model import Model

_MOST_SYMBOLS = 9
_FACTORS = 2 ** np.linspace(-1, 1, 25)
_SIZE = (4.0, 3.0)
_RELATIONS = {">": (1,), ">=": (0, 1), "<": (-1,), "<=": (-1, 0), "==": (0,), "!=": (-1, 1)}

Curves = dict[str, list[float]]


class _Function:
    """The formula with one parameter moved. It is NaN where the model refuses the value, or a condition fails."""

    def __init__(self, formula: Formula, model: Model) -> None:
        self._formula, self._model = formula, model
        self._own = Point({symbol: formula.values[str(symbol)] for symbol in formula.symbols.values()})
        # A formula with named integrals, or one that holds only as a limit at the model's values, gives no number.
        self.is_closed = not formula.definitions and math.isfinite(self._evaluated(self._own))

    def curves(self, key: str, values: list[float]) -> Curves:
        found, formula = {}, self._formula
        # A ratio of two periods is whole at a few points only, and the formula says nothing between them.
        tied = any(whole.has(formula.symbols[key]) and not whole.is_Symbol for whole in formula._whole)
        if not self.is_closed or (tied and not formula._derivative):
            return {"numerical solver": [self._solved(key, value) for value in values]}
        points = [self._own.moved({formula.symbols[key]: value}) for value in values]
        found["leading term" if formula._small else "formula"] = [
            self._evaluated(point) if self._accepts(key, value) else math.nan
            for point, value in zip(points, values, strict=True)
        ]
        if formula._small and not formula._derivative:
            found["numerical solver"] = [self._solved(key, value) for value in values]
        return found

    def counts(self, key: str, own: float) -> bool:
        """Whether the parameter must be a whole number."""
        if self._formula.symbols[key] in self._formula._whole:
            return own % 1 == 0
        return own % 1 == 0 and not any(self._accepts(key, own + step) for step in (-0.25, 0.25))

    def _accepts(self, key: str, value: float) -> bool:
        try:
            self._model.set({key: value}).check()
        except SmodError:
            return False
        return True

    def _solved(self, key: str, value: float) -> float:
        measure = self._formula.measure
        try:
            return self._model.set({key: value}).solve([measure]).measures[measure]
        except SmodError:
            return math.nan

    def _evaluated(self, point: Point) -> float:
        try:
            holds = all(_holds(condition, point) for condition in self._formula.conditions)
            wholes = [point.value(part) for part in self._formula._whole if part.free_symbols <= point.values.keys()]
            holds &= all(math.isclose(whole, round(whole)) for whole in wholes)
            return point.value(self._formula.expression) if holds else math.nan
        except (ArithmeticError, TypeError, ValueError):
            return math.nan


def _holds(condition: Any, point: Point) -> bool:
    """One on a parameter that the formula does not read holds still, since that parameter is never moved."""
    if not isinstance(condition, sympy.Rel) or not condition.free_symbols <= point.values.keys():
        return True
    return np.sign(point.value(condition.lhs - condition.rhs)) in _RELATIONS[condition.rel_op]


def panels(formula: Formula) -> list[Panel]:
    own = {key: formula.values[str(symbol)] for key, symbol in formula.symbols.items()}
    own = {key: value for key, value in own.items() if 0 < abs(value) < math.inf}
    if not own:
        cause = "this formula has no symbol with a finite value other than 0 to plot it against"
        raise NoAnswerError(cause, fix="choose another --measure, or give a parameter a value with --set")
    with formula._recipe.opened() as model:
        return _ranked(formula, _Function(formula, model), own)


def _ranked(formula: Formula, function: _Function, own: dict[str, float]) -> list[Panel]:
    """The symbols with the greatest effect, from the greatest."""
    grids = {key: _grid(function, key, value) for key, value in own.items()}

    def effect(key: str) -> float:
        middle = grids[key].index(own[key])
        values = next(iter(function.curves(key, grids[key][max(middle - 1, 0) : middle + 2]).values()))
        finite = list(filter(math.isfinite, values))
        return float(f"{max(finite) - min(finite):.6g}") if finite else -1

    label = formula.measure
    if formula._derivative and function.is_closed:
        label = f"∂ {label} / ∂ {formula._derivative}"
    found = []
    for key in sorted(own, key=effect, reverse=True)[:_MOST_SYMBOLS]:
        curves = function.curves(key, grids[key])
        if np.isfinite(list(curves.values())).any():
            draw = functools.partial(_draw, key, own[key], grids[key], curves, label)
            found.append(Panel(f"Against {key}", draw, _SIZE))
    return found


def _grid(function: _Function, key: str, own: float) -> list[float]:
    values = sorted(own * _FACTORS)
    if function.counts(key, own):
        return sorted({round(value) for value in values})
    return list(map(float, values))


def _draw(key: str, own: float, grid: list[float], curves: Curves, label: str, ax: Axes) -> None:
    whole = isinstance(grid[0], int)
    for number, (entry, values) in enumerate(curves.items()):
        ax.plot(grid, values, label=entry, marker="." if whole else "", **series(number))
    ax.plot(own, next(iter(curves.values()))[grid.index(own)], "o", color=INK, label=f"the model's {own:.4g}")
    ax.set(xlabel=literal(shortened(key)), ylabel=literal(shortened(label)))
    ax.locator_params(axis="x", nbins=5, integer=whole)
    set_scale(ax, "y", logarithmic=spans_decades(list(curves.values()), 100))
    ax.grid(color=BLUE, alpha=0.1)
    ax.legend(fontsize=8)
