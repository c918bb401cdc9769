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
from smod.compiler.expressions.arrays import Floats
from smod.compiler.process import Process
from smod.compiler.settings import read_value
from smod.compiler.space.exploration import TooManyStatesError
from smod.solvers.answer import Curves
from smod.solvers.engines.states.transient import driver
from smod.solvers.refusals import OutOfReachError
from smod.statelang.errors import InputError, NoAnswerError, choices

if TYPE_CHECKING:
    from smod._model import Model

_MOST_TIMES = 10_000
_EARLIEST, _LATEST = 1e-100, 1e100
_SIMULATION_TOLERANCE = 0.01
_FINEST_SIMULATION = 1e-4  # a smaller tolerance would take more than 1e8 replications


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
    distinct = np.unique(asked)
    compiler, process = model._compiler, None
    try:
        program, values = compiler.program(model._settings)
        if program.kind == "components":
            from smod.solvers.engines.components.transient import curves as component_curves

            curves = component_curves(program, values, distinct, tolerance)
        elif program.kind == "wear":
            curves = _under_wear(model, distinct, tolerance, seed, timeout)
        else:
            try:
                process = compiler.process(model._settings, lumped=True)
            except TooManyStatesError as error:
                raise OutOfReachError(error.cause) from None
            curves = driver.solve(process, distinct, tolerance, compiler.progress)
    except OutOfReachError as reason:
        curves = _simulated(model, distinct.tolist(), tolerance, seed, timeout, str(reason))
    return _result(model, asked, curves, process, {"tolerance": tolerance, "seed": seed, "timeout": timeout})


def sketch(model: Model, times: list[float], tolerance: float, seed: int, timeout: float) -> Transient:
    """By simulation alone, which costs the same at any number of times."""
    found = _simulated(model, sorted(set(times)), tolerance, seed, timeout)
    return _result(model, times, found, None, {"tolerance": tolerance, "seed": seed, "timeout": timeout})


def _result(
    model: Model, asked: list[float], curves: Curves, process: Process | None, options: Mapping[str, Any]
) -> Transient:
    compiler, places = model._compiler, np.unique(asked, return_inverse=True)[1]
    own_warnings = tuple(warning.render("warning") for warning in compiler.checked.warnings)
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
        (*curves.notes, *(_reporting.lumping_notes(process) if process and not curves.intervals else ())),
        _reporting.warnings_of(compiler, process) if process else own_warnings,
        Recipe(compiler, model._settings),
        options,
    )


def _under_wear(model: Model, times: Floats, tolerance: float | None, seed: int, timeout: float) -> Curves:
    """The life distribution is computed. The other measures are simulated, if the tolerance allows it."""
    from smod.solvers.engines.wear.life import reliability
    from smod.solvers.engines.wear.refinement import TOLERANCE

    program, values = model._compiler.program(model._settings)
    life = reliability(program, values, times, tolerance and min(tolerance, TOLERANCE))
    if tolerance and tolerance < _FINEST_SIMULATION:
        note = f"The other measures are simulated, at a tolerance of {_FINEST_SIMULATION:g} or more."
        return life._replace(notes=(*life.notes, note))
    found = _simulated(model, times.tolist(), tolerance, seed, timeout)
    assert found.intervals
    note = f"The reliability is computed, to about {life.error:.0e}. The other measures are simulated."
    return found._replace(
        measures={**found.measures, **life.measures},
        intervals={**found.intervals, "reliability": [(value, value) for value in life.measures["reliability"]]},
        method=f"{life.method}, and {found.method}",
        notes=(note, *life.notes, *found.notes),
    )


def _simulated(
    model: Model, times: list[float], tolerance: float | None, seed: int, timeout: float, reason: str = ""
) -> Curves:
    from smod.solvers.simulation.transient import simulate_transient

    tolerance = tolerance or _SIMULATION_TOLERANCE
    if tolerance < _FINEST_SIMULATION:
        fix = f"allow a larger tolerance; from {_FINEST_SIMULATION:g} on, smod may simulate"
        raise NoAnswerError(f"no method reaches the tolerance, because {reason}", fix=fix)
    program, values = model._compiler.program(model._settings)
    found = simulate_transient(
        program, values, times, seed=seed, tolerance=tolerance, seconds=timeout, progress=model._compiler.progress
    )
    measures = {name: [math.nan if v is None else v for v in values] for name, values in found.measures.items()}
    intervals = {name: [pair or (math.nan, math.nan) for pair in pairs] for name, pairs in found.intervals.items()}
    error = 0.0
    for name, pairs in intervals.items():
        if peak := max((abs(value) for value in measures[name] if math.isfinite(value)), default=0):
            error = max(error, *((high - low) / 2 / peak if low < high else 0 for low, high in pairs))
    notes = [f"Simulated, because {reason}."] if reason else []
    if any(None in values for values in found.measures.values()):
        notes.append("A value is unresolved if no replication had met its event by that time.")
    method = f"simulation: {found.replications:,} replications, seed {seed}"
    return Curves(measures, method, error, intervals, found.converged, tuple(notes))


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
