"""Repairs, wear and inspection records against the fitted process."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from smod._output.plots.panels import Panel
from smod._output.plots.scales import legend_below, name_rows, set_scale, size_for_rows
from smod._output.plots.style import BLUE, GREY, INK
from smod._results.fit import Fit, InspectionCounts, RepairCurves, WearCurves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smod.solvers.numerics.arrays import Floats

_MOST_UNITS, _MOST_ROWS = 100, 30
_SIZE = (6.0, 4.2)
_Second = TypeVar("_Second")


def of_repairs(fit: Fit, curves: RepairCurves, label: str) -> list[Panel]:
    histories, (times, means), (grid, expected), is_conditional = curves
    several = len(histories) > 1

    def draw(ax: Axes) -> None:
        for number, (failures, end) in enumerate(_some(histories) if several else ()):
            counts = np.minimum(np.arange(len(failures) + 2), len(failures))
            entry = None if number else _units(histories)
            ax.step(np.r_[0, failures, end], counts, where="post", color=GREY, alpha=0.4, linewidth=0.7, label=entry)
        entry = "mean of the units (Nelson-Aalen)" if several else "observed"
        ax.step(np.r_[0, times, grid[-1]], np.r_[0, means, means[-1]], where="post", color=INK, label=entry)
        given = ", given the earlier failures" * is_conditional
        ax.plot(grid, expected, "--", color=BLUE, label=f"expected by the fit{given}")
        ax.set(xlabel=label, ylabel="failures per unit" if several else "failures", xlim=(0, None), ylim=(0, None))
        ax.locator_params(axis="y", integer=True)
        legend_below(ax)

    return [Panel(f"Cumulative failures against the fit: {fit.process}, {fit.law}", draw, _SIZE)]


def of_wear(fit: Fit, curves: WearCurves, label: str, level: str) -> list[Panel]:
    paths, times, mean, low, high = curves

    def draw(ax: Axes) -> None:
        for number, (ages, levels) in enumerate(_some(paths)):
            entry = None if number else _units(paths)
            ax.plot(ages, levels, ".-", color=INK, alpha=0.5, linewidth=0.7, markersize=3, label=entry)
        ax.plot(times, mean, "--", color=BLUE, linewidth=2, label="fitted mean")
        entry = f"{100 * fit.confidence:g} % of units, by the fit"
        ax.fill_between(times, low, high, color=BLUE, alpha=0.15, linewidth=0, label=entry)
        ax.set(xlabel=label, ylabel=level, xlim=(0, None))
        legend_below(ax)

    return [Panel("Wear against the fitted gamma process", draw, _SIZE)]


def _some(units: Sequence[tuple[Floats, _Second]]) -> Sequence[tuple[Floats, _Second]]:
    return units[:: -(-len(units) // _MOST_UNITS)]


def _units(units: Sequence[tuple[Floats, object]]) -> str:
    return "each unit" if len(units) <= _MOST_UNITS else f"{len(_some(units))} of {len(units):,} units"


def of_inspections(fit: Fit, counts: InspectionCounts) -> list[Panel]:
    names, (rates, seen, expected) = [*fit.up, *fit.down], counts
    moves = _largest(rates)
    pairs = _largest(np.where((seen > 0) | (expected > 0.5), np.maximum(seen, expected), 0))

    def draw_rates(ax: Axes) -> None:
        ax.plot([rates[move] for move in moves], range(len(moves)), "o", color=BLUE, label="estimate")
        ends = {row: both for row, (a, b) in enumerate(moves) if (both := fit.intervals[f"{names[a]}->{names[b]}"])}
        if ends:
            lows, highs = np.clip(list(ends.values()), rates[rates > 0].min() / 1e3, rates.max() * 1e3).T
            ax.hlines(list(ends), lows, highs, color=BLUE, label=f"{100 * fit.confidence:g} % interval")
        name_rows(ax, [f"{names[a]} → {names[b]}" for a, b in moves])
        set_scale(ax, "x", logarithmic=True)
        ax.set_xlabel(f"rate per {fit.time_unit[:-1] if fit.time_unit else 'unit of time'}")
        ax.grid(axis="x", color=GREY, alpha=0.2)
        legend_below(ax)

    def draw_pairs(ax: Axes) -> None:
        rows = range(len(pairs))
        ax.barh(rows, [seen[pair] for pair in pairs], 0.6, color=GREY, alpha=0.5, label="seen")
        ax.plot([expected[pair] for pair in pairs], rows, "D", color=BLUE, markersize=5, label="expected by the fit")
        name_rows(ax, [f"{names[a]} → {names[b]}" for a, b in pairs])
        ax.set_xlabel("pairs of inspections")
        legend_below(ax)

    def title(words: str, shown: int) -> str:
        return words + f": the largest {_MOST_ROWS}" * (shown == _MOST_ROWS)

    return [
        Panel(title("Fitted rates", len(moves)), draw_rates, size_for_rows(len(moves) + 2)),
        Panel(title("From one inspection to the next", len(pairs)), draw_pairs, size_for_rows(len(pairs) + 2)),
    ]


def _largest(matrix: Floats) -> list[tuple[int, int]]:
    """The places of the largest positive entries, row by row."""
    places = [(a, b) for a, b in np.argwhere(matrix > 0).tolist()]
    return sorted(sorted(places, key=lambda place: -matrix[place])[:_MOST_ROWS])
