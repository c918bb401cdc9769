"""Chooses how a sweep is drawn: as curves, as contours, or row by row."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from smod._output.plots.bars import Bar, Look, bar_panel
from smod._output.plots.panels import GREEN, INK, SKY, Panel, literal
from smod._output.plots.scales import set_scale, spans_decades
from smod._output.plots.sweeps import contours, curves
from smod._output.plots.sweeps.points import Points, Quantity
from smod._results.sweep import Sweep

_MOST_MAPS = 6
_MOST_BARS = 30
_ALIKE = 1e-9  # values that differ by less, relatively, are too close to sort into bins
_FEWEST_ON_A_CURVE = 3  # of the rows of a table


class _Axes(NamedTuple):
    drawn: list[str]  # none, one or two keys
    others: list[str]  # each combination of these is a curve or a map of its own


def panels(sweep: Sweep) -> list[Panel]:
    if all(row.failure for row in sweep.rows):
        return []
    points, rival = Points(sweep.rows), sweep._rival
    shown = [*([measure] for measure in points.measures(rival)), *points.decisions()]
    shown = [several for several in shown if any(np.isfinite(quantity.values).any() for quantity in several)]
    axes = _axes(points, sweep._ranges)
    groups = points.groups(axes.others)
    if len(axes.drawn) == 2:
        quantities = [several[-1] for several in shown]
        maps = [(quantity, rows) for quantity in quantities for rows in groups]
        whole_sets = _MOST_MAPS // len(groups) * len(groups)
        return [contours.panel(points, axes.drawn, axes.others, *chosen) for chosen in maps[:whole_sets]]
    if axes.drawn:
        # Colours tell either the elements of an array apart, or the curves of a family.
        sets = shown if len(groups) == 1 else [[quantity] for several in shown for quantity in several][:_MOST_MAPS]
        return [curves.panel(points, axes.drawn[0], axes.others, several) for several in sets]
    return [_by_row(points, several[-1]) for several in shown]


def _axes(points: Points, ranges: Sequence[str]) -> _Axes:
    numeric = [key for key in points.varying if points.is_axis(key) and key in ranges]
    if not numeric:  # a table of assets gives a curve only if one number alone tells its rows apart
        alone = len(points.varying) == 1 and points.is_axis(points.varying[0])
        return _Axes(points.varying if alone and len(points.rows) >= _FEWEST_ON_A_CURVE else [], [])
    finest = sorted(numeric, key=lambda key: -points.counts[key])
    if len(finest) > 1 and points.counts[finest[1]] > curves.MOST_STYLES:
        others = [key for key in points.varying if key not in finest[:2]]
        groups = points.groups(others)
        drawn = [key for key in numeric if key in finest[:2]]
        if len(groups) <= _MOST_MAPS and all(contours.has_area(points, drawn, rows) for rows in groups):
            return _Axes(drawn, others)
    # A range that reads an earlier one has many values in all, and few on each curve.
    along = min(finest, key=lambda key: len(points.groups([other for other in points.varying if other != key])))
    return _Axes([along], [key for key in points.varying if key != along])


def _by_row(points: Points, quantity: Quantity) -> Panel:
    if len(points.rows) > _MOST_BARS:
        title = f"{quantity.title} over {len(points.rows):,} rows"
        return Panel(title, functools.partial(_draw_histogram, points, quantity))
    keys = points.varying or list(points.cells)
    names = [key for key in keys if all(isinstance(cell, str) for cell in points.cells[key])]
    keys = names if names and len(points.groups(names)) == len(points.rows) else keys
    wins = quantity.rival.gains(quantity.values) > 0 if quantity.rival else np.zeros(len(points.rows), bool)
    winner = Look(f"beats {quantity.rival.name}", GREEN, "////") if quantity.rival else Look()
    bars = [
        Bar(points.label(row, keys), value, winner if wins[row] else Look(), _instead(value, points.failed[row]))
        for row, value in enumerate(quantity.values.tolist())
    ]
    return bar_panel(quantity.title, bars, quantity.name)


def _instead(value: float, failed: bool) -> str:
    return "no answer" if failed else "never read" if value != value else ""


def _draw_histogram(points: Points, quantity: Quantity, ax: Axes) -> None:
    finite = np.isfinite(quantity.values)
    values = quantity.values[finite]
    logarithmic = spans_decades(values, 20)
    count = int(np.clip(np.sqrt(len(values)), 8, 40))
    low, high = values.min(), values.max()
    room = 0 if high - low > _ALIKE * abs(high) else 0.05 * abs(high) or 0.5
    edges = (np.geomspace if logarithmic else np.linspace)(low - room, high + room, count + 1).tolist()
    ax.hist(values, edges, color=SKY, edgecolor=INK, linewidth=0.5)
    if rival := quantity.rival:
        winners = quantity.values[finite & (rival.gains(quantity.values) > 0)]
        label = literal(f"{len(winners):,} beat {rival.name}")
        ax.hist(winners, edges, color=GREEN, hatch="////", edgecolor=INK, linewidth=0.5, label=label)
    for left_out, words in ((np.isinf(quantity.values), "infinite"), (points.failed, "with no answer")):
        if left_out.any():
            ax.plot([], [], linestyle="none", label=f"not drawn: {np.count_nonzero(left_out):,} {words}")
    set_scale(ax, "x", logarithmic=logarithmic, whole=quantity.whole)
    set_scale(ax, "y", whole=True)
    ax.set(xlabel=literal(quantity.name), ylabel="rows")
