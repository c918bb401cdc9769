"""Solves or optimises a model at each point of a grid."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from smod._analyses import grids as ranges
from smod._analyses.sweeps.points import Answer, Question, answers, headline
from smod._output.plots.panels import Panel, Plottable
from smod._output.text.documents import Block, Tabular
from smod._output.text.numbers import strict
from smod._output.text.results import sweeps
from smod._output.text.tables import Table
from smod._parallel.pool import Pool
from smod.compiler.expressions.values import Settings
from smod.compiler.settings import canonical_key, read_value
from smod.solvers.engines.selection import engine_for
from smod.statelang.errors import InputError, SmodError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smod._analyses.sweeps.assets import Assets
    from smod._model import Model

_Shown = dict[str, Any]  # the cells that tell a point from the others


@dataclass(frozen=True, eq=False)
class SweepRow:
    """One point. If it has no answer, `failure` says why and the measures are empty."""

    parameters: Mapping[str, Any]
    measures: Mapping[str, float]
    decisions: Mapping[str, Any]
    error: float | None
    notes: tuple[str, ...]
    failure: str | None
    _elements: Mapping[str, float | None]


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Tabular, Plottable):
    rows: tuple[SweepRow, ...]
    warnings: tuple[str, ...]
    _ranges: tuple[str, ...] = ()  # the parameters that do not come from a table of rows

    def table(self, format: Literal["text", "csv", "markdown", "latex"] = "text", *, pivot: str | None = None) -> str:
        """The rows as a table. With `pivot`, that parameter's values are the columns."""
        return sweeps.table(self.rows, format, pivot and canonical_key(pivot))

    def to_dict(self) -> dict[str, Any]:
        rows = [{name: value for name, value in vars(row).items() if name[0] != "_"} for row in self.rows]
        found: dict[str, Any] = strict({"rows": rows, "warnings": self.warnings})
        return found

    def plot(self, ax: Axes | Iterable[Axes] | None = None, *, against: Model | None = None) -> Axes:
        """Draws curves or contours. With `against`, it hatches the points that beat that model at its best."""
        return super().plot(ax) if against is None else self._against(against).plot(ax)

    def _against(self, rival: Model) -> Plottable:
        from smod._output.plots.sweeps.layout import Contest

        return Contest(self, rival)

    def _panels(self) -> list[Panel]:
        from smod._output.plots.sweeps.layout import panels

        return panels(self)

    def _blocks(self) -> list[Block]:
        return [sweeps.flat(self.rows, for_people=True)]

    def _records(self) -> Table:
        return sweeps.flat(self.rows, for_people=False)


class SweepInterrupted(KeyboardInterrupt):
    """Ctrl-C, with the rows that were `finished` by then, out of `total`."""

    def __init__(self, finished: Sweep, total: int) -> None:
        super().__init__()
        self.finished, self.total = finished, total


def sweep(
    model: Model,
    over: Mapping[str, str | Iterable[object]],
    assets: Assets | None,
    measures: Iterable[str] | None,
    optimize: bool,
    tolerance: float | None,
    pool: Pool | None,
    journal: str | os.PathLike[str] | None,
) -> Sweep:
    model._accuracy(tolerance)
    axes = [
        (canonical_key(key), v if isinstance(v, str) else list(v) if isinstance(v, Iterable) else [v])
        for key, v in over.items()
    ]
    model._compiler.check_names(dict(axes))
    wanted = [measures] if isinstance(measures, str) else list(measures or ())
    ready: list[SweepRow | None] = []
    if assets and optimize and not axes:
        ready = _at_once(model, assets, wanted, tolerance)
        assets = assets._replace(cells=[cells for cells, row in zip(assets.cells, ready, strict=True) if not row])
    starts = _starts(model, assets, dict(axes)) if assets else [({}, model)]
    points = _points(starts, axes) if axes or assets else []
    if not points and not ready:
        raise InputError(
            "the sweep has no points", fix="give a range from low to high, as in n=3..9, or rows of parameters"
        )
    found: dict[int, Answer | SmodError] = {}

    def result() -> Sweep:
        solved = (_row(shown, found[place]) if place in found else None for place, (shown, _) in enumerate(points))
        rows = [row or next(solved) for row in ready] if ready else solved
        heard = [answer.warnings for _, answer in sorted(found.items()) if isinstance(answer, Answer)]
        # A warning that holds at some points only is usually what the sweep is about.
        common = dict.fromkeys(w for last in heard[-1:] for w in last if all(w in other for other in heard))
        return Sweep(tuple(filter(None, rows)), (*(assets.warnings if assets else ()), *common), tuple(dict(axes)))

    question = Question(wanted, bool(optimize), tolerance)
    try:
        with contextlib.closing(answers(model, [point for _, point in points], question, pool, journal)) as finishing:
            found.update(finishing)
    except KeyboardInterrupt:
        raise SweepInterrupted(result(), len(ready or points)) from None
    if not any(ready) and all(isinstance(x, SmodError) for x in found.values()) and isinstance(found[0], InputError):
        raise assets.fault(assets.cells[0], found[0]) if assets else found[0]
    return result()


def _at_once(
    model: Model, assets: Assets, wanted: Iterable[str] | None, tolerance: float | None
) -> list[SweepRow | None]:
    """The rows of a fleet that plain age replacement can optimise together, and None for the others."""
    unsolved: list[SweepRow | None] = [None] * len(assets.cells)
    program, values = model._compiler.program(model._settings)
    keys = {heading: key for heading, key in assets.columns.items() if key}
    free = [k for k, p in program.parameters.items() if p.domain and not values.is_set(k) and k not in keys.values()]
    if len(free) != 1 or "[" in free[0]:
        return unsolved
    (decision,), names = free, model._measures(wanted or headline(model))
    numbers = (int, float, Fraction, Decimal, np.float64, np.int64)
    columns = {
        key: np.array([cell if type(cell := cells.get(heading)) in numbers else None for cells in assets.cells], float)
        for heading, key in keys.items()
    }
    found = engine_for(model._problem).optimize_rows(columns, decision, tolerance)
    if not found or len(free) < sum(bool(p.domain) for p in program.parameters.values()):
        return unsolved
    ages = np.where(np.isnan(sum(columns.values())), np.nan, found.best).tolist()
    headings = [key or heading for heading, key in assets.columns.items()]
    given = [
        columns[key].tolist() if key else [cells.get(h) for cells in assets.cells] for h, key in assets.columns.items()
    ]
    never = (f"{decision} = inf: {found.at_infinity}.",)
    return [
        SweepRow(
            dict(zip(headings, shown, strict=True)),
            dict(zip(names, measures, strict=True)),
            chosen := {decision: age},
            found.error,
            never * (age == math.inf),
            None,
            chosen,
        )
        if age == age
        else None
        for age, shown, measures in zip(
            ages,
            zip(*given, strict=True),
            zip(*(found.measures[name].tolist() for name in names), strict=True),
            strict=True,
        )
    ]


def _starts(model: Model, assets: Assets, swept: Mapping[str, object]) -> list[tuple[_Shown, Model]]:
    if twice := [key for key in assets.columns.values() if key and key in swept]:
        raise InputError(f"'{twice[0]}' has both a column and a range", fix="drop one of them")
    starts = []
    for cells in assets.cells:
        given = {
            key: cells[heading] for heading, key in assets.columns.items() if key and cells.get(heading) is not None
        }
        try:
            point = model.set(given)
        except InputError as error:
            raise assets.fault(cells, error) from None
        shown = {
            key or heading: cells.get(heading) if not key else _plain(point._settings[key]) if key in given else None
            for heading, key in assets.columns.items()
        }
        starts.append((shown, point))
    return starts


def _points(
    points: list[tuple[_Shown, Model]], axes: list[tuple[str, str | list[object]]]
) -> list[tuple[_Shown, Settings]]:
    """Each axis is counted before it is written out, so that too large a sweep is refused quickly."""
    for key, values in axes:
        grids, count = [], 0
        for _, point in points:
            read = functools.partial(_end_of_range, point, key)
            grids.append(ranges.grid(values, read) if isinstance(values, str) else values)
            count += len(grids[-1])
            if count > ranges.MOST_POINTS:
                raise ranges.too_many()
        moved = [
            (shown, point.set({key: value}))
            for (shown, point), grid in zip(points, grids, strict=True)
            for value in grid
        ]
        points = [({**shown, key: _plain(point._settings[key])}, point) for shown, point in moved]
    return [(shown, point._settings) for shown, point in points]


def _end_of_range(model: Model, key: str, text: str) -> Any:
    if text.isascii() and text.isdigit() and len(text) < 16:  # most ends and steps need no parser
        return int(text)
    return read_value(model._compiler.checked, model._settings, text, f"the range of {key}")


def _row(shown: Mapping[str, Any], found: Answer | SmodError) -> SweepRow:
    if isinstance(found, SmodError):
        return SweepRow(shown, {}, {}, None, (), found.cause, {})
    return SweepRow(shown, found.measures, found.decisions, found.error, tuple(found.notes), None, found.elements)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return float(value) if isinstance(value, Fraction) else value if isinstance(value, int | float) else repr(value)
