"""The measures of a model as functions of time."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from smod._analyses import grids as ranges
from smod._analyses import solution as _reporting
from smod._output.plots.panels import Panel, Plottable
from smod._output.text.documents import Block, Tabular
from smod._output.text.numbers import plus_or_minus, readable, strict
from smod._output.text.tables import FORMATS, Table
from smod._recipes import Recipe
from smod.compiler.settings import read_value
from smod.solvers.answer import Curves
from smod.solvers.engines.interface import Engine
from smod.solvers.engines.selection import engine_for
from smod.solvers.studies.transient import over_time, simulated
from smod.statelang.errors import InputError, choices

if TYPE_CHECKING:
    from smod._model import Model

_MOST_TIMES = 10_000
_EARLIEST, _LATEST = 1e-100, 1e100


@dataclass(frozen=True, repr=False, eq=False)
class Transient(Tabular, Plottable):
    """Measures at given times, from the initial state. Each is also an attribute: `transient.reliability`."""

    times: tuple[float, ...]
    measures: Mapping[str, tuple[float, ...]]  # a value for each time; NaN if a simulation left it unresolved
    method: str
    error: float  # estimated, relative, of the least accurate value
    intervals: Mapping[str, tuple[tuple[float, float], ...]] | None  # at 95 %, if simulated
    converged: bool  # false only if a simulation ran out of time
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _recipe: Recipe  # with the options, for a plot that needs more times
    _options: Mapping[str, Any]

    def __getattr__(self, name: str) -> tuple[float, ...]:
        try:
            found: tuple[float, ...] = self.__dict__["measures"][name]
        except KeyError:
            raise AttributeError(f"this result has no measure or attribute '{name}'") from None
        return found

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.measures]

    def table(self, format: Literal["text", "csv", "markdown", "latex"] = "text") -> str:
        """A row for each time. Simulated values come with their intervals."""
        if format not in FORMATS:
            raise InputError(f"there is no format '{format}'", fix=choices(format, FORMATS, "formats"))
        return FORMATS[format](self._table(for_people=format != "csv"))

    def _table(self, *, for_people: bool) -> Table:
        columns: dict[str, Iterable[Any]] = {"time": [f"{t:.12g}" if for_people else t for t in self.times]}
        for name, values in self.measures.items():
            if self.intervals is None:
                columns[name] = values
            elif not for_people:
                parts = zip(("", "_low", "_high"), (values, *zip(*self.intervals[name], strict=True)), strict=True)
                columns |= {name + end: [None if math.isnan(v) else v for v in part] for end, part in parts}
            else:
                columns[name] = map(_with_interval, values, self.intervals[name])
        return Table(list(columns), list(zip(*columns.values(), strict=True)))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: strict JSON, with "inf" for infinity."""
        found: dict[str, Any] = strict({k: v for k, v in vars(self).items() if v is not None and k[0] != "_"})
        return found

    def _panels(self) -> list[Panel]:
        from smod._output.plots.studies.transient import panels

        return panels(self)

    def _blocks(self) -> list[Block]:
        accuracy = "95 % intervals" if self.intervals else f"relative error about {self.error:.0e}"
        return [self._table(for_people=True), "\n".join([f"{self.method}; {accuracy}.", *self.notes])]

    def _records(self) -> Table:
        return self._table(for_people=False)


def _with_interval(value: float, interval: tuple[float, float]) -> str:
    low, high = interval
    if math.isnan(value):
        return "unresolved"
    return readable(value) if low == high else plus_or_minus(value, max(high - value, value - low))


def transient(
    model: Model, times: str | float | Iterable[float], tolerance: float | None, seed: int, timeout: float
) -> Transient:
    model._accuracy(tolerance)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"the seed is {seed}", fix="give a whole number, 0 or more")
    if not timeout > 0:
        raise InputError(f"the time limit is {timeout:g} seconds", fix="give a positive number")
    asked = _times(model, times)
    engine = engine_for(model._problem)
    curves = over_time(engine, np.unique(asked), tolerance, seed, timeout)
    return _result(engine, asked, curves, {"tolerance": tolerance, "seed": seed, "timeout": timeout})


def sketch(model: Model, times: list[float], tolerance: float, seed: int, timeout: float) -> Transient:
    """By simulation alone, which costs the same at any number of times."""
    engine = engine_for(model._problem)
    curves = simulated(engine, sorted(set(times)), tolerance, seed, timeout)
    return _result(engine, times, curves, {"tolerance": tolerance, "seed": seed, "timeout": timeout})


def _result(engine: Engine, asked: list[float], curves: Curves, options: Mapping[str, Any]) -> Transient:
    compiler, places = engine.problem.compiler, np.unique(asked, return_inverse=True)[1]
    if compiler.checked.tree.source.prism and "cost_rate" not in compiler.checked.measures:
        # A cost of 0 would pass for one of the file's own rewards.
        curves = curves._replace(measures={name: values for name, values in curves.measures.items() if name != "cost"})
    return Transient(
        tuple(asked),
        {name: tuple(values[place] for place in places) for name, values in curves.measures.items()},
        curves.method,
        float(curves.error),
        {name: tuple(ends[place] for place in places) for name, ends in (curves.intervals or {}).items()} or None,
        curves.converged,
        curves.notes,
        _reporting.warnings_of(engine),
        Recipe(*engine.problem),
        options,
    )


def _times(model: Model, times: object) -> list[float]:
    if isinstance(times, str):
        read = functools.partial(read_value, model._compiler.checked, model._settings, subject="the times")
        times = ranges.grid(times, read)
    found = []
    for time in times if isinstance(times, Iterable) else [times]:
        if isinstance(time, bool) or not isinstance(time, numbers.Real):
            raise InputError(f"the time '{readable(time)}' is not a number", fix="give times as in 10,100,1000")
        size: Any = time
        if not (size == 0 or _EARLIEST <= size <= _LATEST):
            fix = "for the long run use 'smod solve'" if size > 1 else f"give 0, or a time of at least {_EARLIEST:g}"
            shown = float(time) if abs(size) < 1e308 or size != size else math.inf if size > 0 else -math.inf
            raise InputError(f"a time is {shown:g}", fix=fix)
        found.append(abs(float(time)))
        if len(found) > _MOST_TIMES:
            raise InputError(f"there are more than the limit of {_MOST_TIMES:,} times", fix="use a coarser grid")
    if not found:
        raise InputError("there are no times", fix="give a list such as 10,100, or a range from low to high")
    return found
