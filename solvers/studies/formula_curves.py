"""A formula against each of its parameters, from half to twice the model's own value."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import sympy

from smod.compiler.driver import silent
from smod.compiler.problem import Problem
from smod.solvers.engines.overflow import Watch
from smod.solvers.engines.selection import engine_for
from smod.solvers.formulas import Derived, Point
from smod.solvers.numerics.accuracy import Accuracy
from smod.statelang.errors import SmodError

_MOST_SYMBOLS = 9
_FACTORS = 2 ** np.linspace(-1, 1, 25)
_RELATIONS = {">": (1,), ">=": (0, 1), "<": (-1,), "<=": (-1, 0), "==": (0,), "!=": (-1, 1)}
Curves = dict[str, list[float]]


class FormulaCurves:
    """The formula with one parameter moved. It is NaN where the model refuses the value, or a condition fails."""

    def __init__(self, formula: Derived, measure: str, at: Callable[[Mapping[str, float]], Problem]) -> None:
        self._formula, self._measure, self._at = formula, measure, at
        self._own = Point({symbol: formula.values[str(symbol)] for symbol in formula.symbols.values()})
        # A formula with named integrals, or one that holds only as a limit at the model's values, gives no number.
        self._is_closed = not formula.definitions and math.isfinite(self._evaluated(self._own))

    def ranked(self, own: Mapping[str, float]) -> Iterator[tuple[str, list[float], Curves]]:
        """Of the parameters with these values, those with the greatest effect first, each with its grid."""
        grids = {key: self._grid(key, value) for key, value in own.items()}

        def effect(key: str) -> float:
            middle = grids[key].index(own[key])
            values = next(iter(self._curves(key, grids[key][max(middle - 1, 0) : middle + 2]).values()))
            finite = list(filter(math.isfinite, values))
            return float(f"{max(finite) - min(finite):.6g}") if finite else -1

        for key in sorted(own, key=effect, reverse=True)[:_MOST_SYMBOLS]:
            curves = self._curves(key, grids[key])
            if np.isfinite(list(curves.values())).any():
                yield key, grids[key], curves

    def _grid(self, key: str, own: float) -> list[float]:
        values = sorted(own * _FACTORS)
        return sorted({round(value) for value in values}) if self._counts(key, own) else list(map(float, values))

    def _curves(self, key: str, values: list[float]) -> Curves:
        curves, formula = {}, self._formula
        # A ratio of two periods is whole at a few points only, and the formula says nothing between them.
        tied = any(whole.has(formula.symbols[key]) and not whole.is_Symbol for whole in formula.whole)
        if not self._is_closed or (tied and not formula.variable):
            return {"numerical solver": [self._solved(key, value) for value in values]}
        points = [self._own.moved({formula.symbols[key]: value}) for value in values]
        curves["leading term" if formula.small else "formula"] = [
            self._evaluated(point) if self._accepts(key, value) else math.nan
            for point, value in zip(points, values, strict=True)
        ]
        if formula.small and not formula.variable:
            curves["numerical solver"] = [self._solved(key, value) for value in values]
        return curves

    def _counts(self, key: str, own: float) -> bool:
        """Whether the parameter must be a whole number."""
        if self._formula.symbols[key] in self._formula.whole:
            return own % 1 == 0
        return own % 1 == 0 and not any(self._accepts(key, own + step) for step in (-0.25, 0.25))

    def _accepts(self, key: str, value: float) -> bool:
        try:
            engine = engine_for(self._at({key: value}))
            with Watch(engine.program, engine.values).on():
                engine.check()
        except SmodError:
            return False
        return True

    def _solved(self, key: str, value: float) -> float:
        try:
            return (
                engine_for(self._at({key: value}))
                .solve([self._measure], Accuracy(None, silent))
                .measures[self._measure]
            )
        except SmodError:
            return math.nan

    def _evaluated(self, point: Point) -> float:
        try:
            holds = all(_holds(condition, point) for condition in self._formula.conditions)
            wholes = [point.value(part) for part in self._formula.whole if part.free_symbols <= point.values.keys()]
            holds &= all(math.isclose(whole, round(whole)) for whole in wholes)
            return point.value(self._formula.expression) if holds else math.nan
        except (ArithmeticError, TypeError, ValueError):
            return math.nan


def _holds(condition: Any, point: Point) -> bool:
    """One on a parameter that the formula does not read holds still, since that parameter is never moved."""
    if not isinstance(condition, sympy.Rel) or not condition.free_symbols <= point.values.keys():
        return True
    return np.sign(point.value(condition.lhs - condition.rhs)) in _RELATIONS[condition.rel_op]
