"""Sample histories from the simulator: paths of wear, or spells of failure and maintenance."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from smod._output.plots.panels import Panel
from smod._output.plots.rows import name_rows
from smod._output.plots.scales import legend_below, shortened
from smod._output.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, literal
from smod.compiler.expressions.arrays import Floats, Mask
from smod.solvers.simulation.histories import Histories, sample_histories

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smod._model import Model

_PATHS, _TIMELINES = 25, 8
_MOST_WEARS = 3
_MOST_INSPECTIONS = 250  # more would hide the path
_SIZE = (5.6, 4.2)
_MARKS: dict[str, dict[str, Any]] = {
    "inspection": {"marker": "o", "color": INK, "markerfacecolor": "white", "markersize": 3.5, "markeredgewidth": 0.7},
    "preventive work": {"marker": "v", "color": GREEN, "markersize": 6},
    "failure": {"marker": "X", "color": RED, "markersize": 7},
}


def wear_panels(model: Model, seed: int = 0) -> list[Panel]:
    """Sample paths under the model's present decisions. There are none if it has no `var` of continuous wear."""
    program, values = model._compiler.program(model._settings)
    if program.kind != "wear":
        return []
    found, panels = sample_histories(program, values, _PATHS, seed), []
    for name in list(found.wear)[:_MOST_WEARS]:
        if found.prevented.any() or found.working.any():
            panels.append(Panel(f"A sample history of {name}", functools.partial(_history, found, name), _SIZE))
        panels.append(Panel(f"{_PATHS} sample paths of {name} from new", functools.partial(_lives, found, name), _SIZE))
    return panels


def timeline_panels(model: Model, seed: int) -> list[Panel]:
    """There are none for components and missions, nor if nothing happens."""
    program, values = model._compiler.program(model._settings)
    if program.kind in ("components", "mission"):
        return []
    found = sample_histories(program, values, _TIMELINES, seed)
    eventful = found.failed.any() or found.prevented.any()
    return [Panel("Sample histories", functools.partial(_timelines, found), _SIZE)] if eventful else []


def _path(found: Histories, name: str, run: int, steps: int) -> tuple[Floats, Floats]:
    """Wear stands still under maintenance, and drops when that ends."""
    times, levels = found.times[:steps, run], found.wear[name][:steps, run]
    held = found.working[:steps, run].nonzero()[0]
    return np.insert(times, held, times[held]), np.insert(levels, held, levels[held - 1])


def _history(found: Histories, name: str, ax: Axes) -> None:
    # Failures are what a policy is there to prevent, so show a history with one if there is any.
    run = int(found.failed.any(axis=0).argmax())
    ax.plot(*_path(found, name, run, len(found.times)), color=BLUE, linewidth=1.2)
    _finish(found, name, np.broadcast_to(np.arange(_PATHS) == run, found.times.shape), ax)
    ax.set_xlabel("time")


def _lives(found: Histories, name: str, ax: Axes) -> None:
    ended = found.failed | found.prevented
    shown = ended.cumsum(axis=0) - ended == 0
    for run, steps in enumerate(shown.sum(axis=0)):
        ax.plot(*_path(found, name, run, steps), color=BLUE, alpha=0.55, linewidth=0.8)
    _finish(found, name, shown, ax)
    ax.set_xlabel("age, up to the first failure or preventive work")


def _finish(found: Histories, name: str, shown: Mask, ax: Axes) -> None:
    for (entry, style), events in zip(_MARKS.items(), (found.inspected, found.prevented, found.failed), strict=True):
        marked = events & shown
        if marked.any() and (entry != "inspection" or marked.sum() <= _MOST_INSPECTIONS):
            ax.plot(found.times[marked], found.wear[name][marked], linestyle="none", label=entry, **style)
    for entry, levels, colour, dashes in (
        ("failure level", found.failure_levels[name], RED, "--"),
        ("threshold", found.thresholds[name], GREEN, ":"),
    ):
        for level in levels:
            ax.axhline(level, color=colour, linestyle=dashes, linewidth=1.1, label=f"{entry} {level:.4g}", zorder=1)
    ax.set(xlim=(0, None), ylim=(0, None), ylabel=literal(shortened(name)))
    legend_below(ax)


def _timelines(found: Histories, ax: Axes) -> None:
    rows = np.broadcast_to(np.arange(_TIMELINES), found.times.shape)
    starts = np.roll(found.times, 1, axis=0)
    ax.hlines(rows[0], 0, found.times[-1], color=GREY, linewidth=1, label="up")
    for entry, spells, colour, width in (
        ("down", found.lost & ~found.working, RED, 4),
        ("under maintenance", found.lost & found.working, ORANGE, 9),
    ):
        if spells.any():
            ax.hlines(rows[spells], starts[spells], found.times[spells], color=colour, linewidth=width, label=entry)
    for (entry, style), events in zip(_MARKS.items(), (found.inspected, found.prevented, found.failed), strict=True):
        if events.any() and (entry != "inspection" or events.sum() <= _MOST_INSPECTIONS):
            lift = 0 if entry == "inspection" else 0.33  # off the line, where a mark would hide a short spell
            ax.plot(found.times[events], rows[events] - lift, linestyle="none", label=entry, **style)
    name_rows(ax, [f"run {number + 1}" for number in range(_TIMELINES)])
    ax.spines["left"].set_visible(False)
    ax.set(xlabel="time", xlim=(0, None))
    legend_below(ax)
