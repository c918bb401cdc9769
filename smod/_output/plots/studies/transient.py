"""The measures over time."""

from __future__ import annotations

import contextlib
import functools
from typing import TYPE_CHECKING

import numpy as np

from smod._analyses.transient import Transient, sketch, transient
from smod._output.plots.panels import Panel
from smod._output.plots.scales import goes_by_ratios, legend_below, set_scale, spans_decades
from smod._output.plots.style import BLUE, series
from smod.compiler.expressions.arrays import Floats
from smod.statelang.errors import SmodError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENOUGH_TIMES = 100
_COMPUTED_STEPS = (113, 479)  # prime, so that they do not all fall on inspections and hide the saw-tooth
_SIMULATED_STEPS = (120,)
_START_UP = 10  # steps, in which a sharp turn is no sign of more to come
_SHARP = 0.02  # a second difference, as a share of the range of a curve
_COMPUTED_ERROR, _SIMULATED_ERROR = 2e-3, 0.03  # enough for the eye
_MOST_MARKS = 25
_SMALL = 0.01  # an unavailability below this reads better than the availability
_SIZE = (5.6, 3.4)


def panels(result: Transient) -> list[Panel]:
    logarithmic = min(result.times) > 0 and spans_decades(result.times, 999) and goes_by_ratios(result.times)
    curves = _finer(result, logarithmic)
    lost = _values(curves, "unavailability")
    uptime = ("Availability", "share of time up", ("availability", "interval_availability"))
    if "unavailability" in curves.measures and (lost > 0).any() and not (lost > _SMALL).any():
        uptime = ("Unavailability", "share of time down", ("unavailability", "interval_unavailability"))
    subjects = [
        uptime,
        ("Reliability", "chance of no failure so far", ("reliability",)),
        ("Failures", "expected number so far", ("failures",)),
        ("Cost", "expected cost so far", ("cost",)),
    ]
    subjects = [subject for subject in subjects if np.isfinite(_values(curves, subject[2][0])).any()]
    telling = [subject for subject in subjects if _has_news(curves, subject[2][0])]
    return [
        Panel(title, functools.partial(_draw, result, curves, names, label, logarithmic), _SIZE)
        for title, label, names in telling or subjects[:1]
    ]


def _finer(result: Transient, logarithmic: bool) -> Transient:
    """A few times say nothing of the curve between them, which may be a saw-tooth."""
    times = np.unique(result.times)
    if len(times) >= _ENOUGH_TIMES or not times[-1]:
        return result
    options = dict(result._options)
    if len(result.measures) > 1:  # else it is the life under wear, and a looser tolerance would simulate the rest
        options["tolerance"] = max(options["tolerance"] or 0, _SIMULATED_ERROR if result.intervals else _COMPUTED_ERROR)
    compute = sketch if result.intervals else transient
    found = result  # if nothing finer can be had, the times that were asked for are drawn as points
    with contextlib.suppress(SmodError), result._recipe.opened() as model:
        for steps in _SIMULATED_STEPS if result.intervals else _COMPUTED_STEPS:
            grid = np.geomspace(times[0], times[-1], steps + 1) if logarithmic else np.linspace(0, times[-1], steps + 1)
            found = compute(model, [*grid.tolist(), *times.tolist()], **options)
            if found.intervals or not _is_jagged(found, steps + 1):
                break
    return found


def _is_jagged(result: Transient, count: int) -> bool:
    """Whether some curve turns sharply on the first `count` times, which are evenly spaced."""
    curves = [_values(result, name)[:count] for name in ("unavailability", "reliability", "failures", "cost")]
    return any((np.abs(np.diff(curve[_START_UP:], 2)) > _SHARP * np.ptp(curve)).any() for curve in curves)


def _values(result: Transient, name: str) -> Floats:
    if name == "interval_unavailability":
        return 1 - _values(result, "interval_availability")
    values = np.array(result.measures.get(name, [np.nan] * len(result.times)), float)
    return np.where(np.isfinite(values), values, np.nan)


def _has_news(result: Transient, name: str) -> bool:
    values = _values(result, name)
    return bool((values[np.isfinite(values)] != (name in ("availability", "reliability"))).any())


def _ends(result: Transient, name: str) -> Floats | None:
    if not result.intervals:
        return None
    if name == "interval_unavailability":
        return np.asarray(1 - np.array(result.intervals["interval_availability"]).T[::-1])
    ends: Floats = np.array(result.intervals[name]).T
    return ends if (ends[0] < ends[1]).any() else None


def _draw(asked: Transient, curves: Transient, names: tuple[str, ...], label: str, logarithmic: bool, ax: Axes) -> None:
    times, order = np.unique(curves.times, return_index=True)
    joined, bands = len(times) > _MOST_MARKS, []
    for number, name in enumerate(names):
        style, values = series(number), _values(curves, name)[order]
        entry = ("at that time", "mean up to that time")[number] if len(names) > 1 else name
        if joined:
            ax.plot(times, values, label=entry, **style, linewidth=1.3)
        # A curve of its own run of the simulator would not pass through the marks.
        if len(set(asked.times)) <= _MOST_MARKS and not (joined and curves.intervals):
            marks = {"marker": "os"[number], "color": style["color"], "label": None if joined else entry}
            ax.plot(asked.times, _values(asked, name), linestyle="none", markersize=4, clip_on=False, **marks)
        if (ends := _ends(curves, name)) is not None:
            shade = functools.partial(ax.fill_between, linewidth=0) if joined else ax.vlines
            bands.append(shade(times, *ends[:, order], color=style["color"], alpha=0.25))
    if bands:
        bands[0].set_label("95 % interval")
    ax.set(xlabel="time", ylabel=label)
    if logarithmic:
        set_scale(ax, "x", logarithmic=True)
        set_scale(ax, "y", logarithmic=names[0] in ("failures", "cost") and spans_decades(_values(curves, names[0])))
    else:
        ax.set_xlim(left=0)
    ax.grid(color=BLUE, alpha=0.1)
    if bands or len(names) > 1:
        legend_below(ax)
