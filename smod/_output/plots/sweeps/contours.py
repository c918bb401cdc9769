"""A sweep over two parameters."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.contour import ContourSet
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import TriAnalyzer, Triangulation

from smod._numbers import readable
from smod._output.plots.panels import INK, RED, STAR, Panel, literal
from smod._output.plots.scales import goes_by_ratios, set_scale, spans_decades
from smod._output.plots.sweeps.points import Points, Quantity
from smod.compiler.expressions.arrays import Floats, Indices

_MOST_STEPS = 18
_MOST_DOTS = 150
_COLLINEAR = 1e-9  # points this near to a line, relatively, lie on it
_LEAST_FILLED = 0.3  # of a rectangular grid; sparser points are triangulated
_BANDS = 9
_ROUNDING = 1e-13


def has_area(points: Points, keys: Sequence[str], rows: Indices) -> bool:
    """Whether the points that have an answer do not all lie on one line."""
    places = np.column_stack([points.axis(key)[rows] for key in keys])
    places = places[np.isfinite(places).all(axis=1) & ~points.failed[rows]]
    if len(places) < 4 or not np.ptp(places, axis=0).all():
        return False
    return bool(np.linalg.matrix_rank((places - places[0]) / np.ptp(places, axis=0), tol=_COLLINEAR) == 2)


def panel(points: Points, keys: Sequence[str], others: Sequence[str], quantity: Quantity, rows: Indices) -> Panel:
    title = f"{quantity.title} against {keys[0]} and {keys[1]}"
    title += f", at {points.label(rows[0], others, 24)}" if others else ""
    return Panel(title, functools.partial(_draw, points, keys, quantity, rows), (6.0, 4.9))


def _draw(points: Points, keys: Sequence[str], quantity: Quantity, rows: Indices, ax: Axes) -> None:
    across, up = (points.axis(key) for key in keys)
    placed = np.isfinite(across[rows] + up[rows])
    if not placed.all():
        ax.plot([], [], linestyle="none", label=f"not drawn: {np.count_nonzero(~placed):,} points at infinity")
    rows = rows[placed]
    x, y, values = across[rows], up[rows], quantity.values[rows]
    for side, key, places in zip("xy", keys, (x, y), strict=True):
        ax.set(**{f"{side}lim": (places.min(), places.max()), f"{side}label": literal(key)})
        set_scale(ax, "x" if side == "x" else "y", logarithmic=goes_by_ratios(places), whole=points.is_whole(key))
    if np.isfinite(values).any():
        _draw_bands(x, y, quantity, values, ax)
    marks = ((points.failed[rows], "x", "no answer"), (np.isinf(values), "^", "infinite"))
    for among, marker, label in marks:
        if among.any():
            ax.plot(x[among], y[among], marker, color=INK, markersize=4, clip_on=False, label=label)
    if quantity.rival:
        _draw_region(x, y, quantity, rows, ax)
    if (best := quantity.best(rows)) is not None:
        word = "highest" if quantity.maximize else "lowest"
        label = f"{word}: {readable(float(quantity.values[best]))} at {points.label(best, keys)}"
        ax.plot(across[best], up[best], **STAR, color="white", label=literal(label))


def _draw_bands(x: Floats, y: Floats, quantity: Quantity, values: Floats, ax: Axes) -> None:
    """Pale is good, where that is known, so that the marks on the best part can be read."""
    known = np.isfinite(values)
    steps = quantity.whole and np.ptp(values[known]) < _MOST_STEPS  # nothing lies between whole numbers
    if steps:
        ticks = np.arange(values[known].min(), values[known].max() + 1).tolist()
        levels = [ticks[0] - 0.5, *(tick + 0.5 for tick in ticks)]
    else:
        ticks = levels = _levels(values[known], maximize=bool(quantity.maximize))
    names = _written(ticks)
    if not steps and spans_decades(values) and levels[0] > 0:  # it runs straighter in its logarithm
        values, ticks = np.log(values), np.log(levels).tolist()
        levels = ticks
    shades = colormaps["YlGnBu"](np.linspace(0.03, 0.6, len(levels) - 1))
    colours = ListedColormap(shades[::-1] if quantity.maximize else shades)
    look: dict[str, Any] = {"cmap": colours, "norm": BoundaryNorm(levels, colours.N, clip=True)}
    # The points as well, since one that has no neighbours makes no area.
    few = len(x) <= _MOST_DOTS
    shown = known & (steps or few)
    size, marker = (min(22000 / len(x), 220), "s") if steps else (9, "o")
    dots = ax.scatter(x[shown], y[shown], size, values[shown], marker=marker, **look, zorder=2, clip_on=False)
    dots.set(edgecolor="#00000055" if few else "none", linewidth=0.4)
    if steps:
        ax.autoscale()
        for across, up, value in zip(x[known], y[known], values[known], strict=True) if few else ():
            ax.text(across, up, f"{value:.0f}", ha="center", va="center", fontsize=7)
    elif _contour(ax, x, y, values, levels, filled=True, **look) and len(levels) > 2:
        lines = _contour(ax, x, y, values, levels[1:-1], filled=False, colors=INK, linewidths=0.5, linestyles="solid")
        assert lines
        ax.clabel(lines, fmt=dict(zip(ticks, names, strict=True)), fontsize=7, inline_spacing=2)
    bar = ax.figure.colorbar(dots, ax=ax, label=literal(quantity.name))
    bar.set_ticks(ticks, labels=names)
    bar.minorticks_off()


def _draw_region(x: Floats, y: Floats, quantity: Quantity, rows: Indices, ax: Axes) -> None:
    rival = quantity.rival
    assert rival
    gains = rival.gains(quantity.values)[rows]
    if not (gains > 0).any():
        ax.plot([], [], linestyle="none", label=literal(f"no point beats {rival.caption(rows)}"))
        return
    largest = float(np.abs(gains[np.isfinite(gains)]).max(initial=0)) or 1.0
    gains = np.clip(gains, -largest, largest)
    if region := _contour(ax, x, y, gains, [0, 2 * largest], filled=True, colors="none", hatches=["//"]):
        region.set(edgecolor=RED, linewidth=0, gid="beats")
    if (gains <= 0).any():
        _contour(ax, x, y, gains, [0], filled=False, colors=RED, linewidths=1.8)
    label = literal(f"beats {rival.caption(rows)}")
    ax.fill([], [], facecolor="none", edgecolor=RED, hatch="///", label=label)


def _contour(
    ax: Axes, x: Floats, y: Floats, values: Floats, levels: Sequence[float], *, filled: bool, **look: Any
) -> ContourSet | None:
    """Leaves a hole around each value that is not finite. None if nothing is left."""
    # Along a logarithmic axis, interpolate in the logarithm.
    x, y = ax.transScale.transform(np.column_stack([x, y])).T
    look["transform"] = ax.transScale.inverted() + ax.transData
    (columns, column), (lines, line) = (np.unique(places, return_inverse=True) for places in (x, y))
    if len(values) >= _LEAST_FILLED * len(columns) * len(lines):
        grid = np.full((len(lines), len(columns)), np.nan)
        grid[line, column] = values
        return (ax.contourf if filled else ax.contour)(columns, lines, np.ma.masked_invalid(grid), levels, **look)
    # The triangles are chosen as the points appear, whatever the units.
    seen = ax.transLimits.transform(np.column_stack([x, y]))
    mesh = Triangulation(seen[:, 0], seen[:, 1])
    corners = seen[mesh.triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    # Slivers along a hollow edge would cover ground that the sweep does not.
    slivers = TriAnalyzer(mesh).get_flat_tri_mask(0.1, rescale=False) & (longest > 1.5 * np.median(longest))
    whole = mesh.triangles[np.isfinite(values)[mesh.triangles].all(axis=1) & ~slivers]
    if not len(whole):
        return None
    contours: ContourSet = (ax.tricontourf if filled else ax.tricontour)(
        Triangulation(x, y, whole), values, levels, **look
    )
    return contours


def _levels(values: Floats, *, maximize: bool) -> list[float]:
    """Round numbers from below the values to above them.

    They are even unless most values crowd at one end: then a steep edge would hide a flat optimum.
    """
    low, high = float(values.min()), float(values.max())
    if high - low <= _ROUNDING * abs(high):
        room = 0.01 * abs(low) or 1.0
        return [low - room, high + room]
    shares = np.linspace(0, 1, _BANDS + 1) ** (1 if spans_decades(values) else 1.3)  # closer near the best
    cuts = np.quantile(values, 1 - shares[::-1] if maximize else shares).tolist()
    cuts = [low, *(cut for before, cut in itertools.pairwise(cuts) if cut - before > _ROUNDING * abs(cut))]
    if len(cuts) < 4 or 0.3 < (np.median(values) - low) / (high - low) < 0.7:
        levels = [float(f"{x:.15g}") for x in MaxNLocator(_BANDS + 3, steps=[1, 2, 5, 10]).tick_values(low, high)]
    else:
        levels = _rounded(cuts)
    inner = [level for level in levels[1:-1] if low < level < high]
    return sorted({min(levels[0], low), *inner, max(levels[-1], high)})


def _rounded(cuts: list[float]) -> list[float]:
    gaps, levels = np.diff(cuts).tolist(), []
    for place, cut in enumerate(cuts):
        room = min(*gaps[max(place - 1, 0) : place + 1], abs(cut) / 3 or math.inf)
        power = max(math.floor(math.log10(room)), -300)
        rounding = math.floor if place == 0 else math.ceil if place == len(gaps) else round
        levels.append(float(f"{rounding(cut / 10.0**power)}e{power}"))
    return levels


def _written(levels: Sequence[float]) -> list[str]:
    """With six digits, or as many more as tell them apart."""
    for digits in range(6, 17):
        names = [f"{level:.{digits}g}" for level in levels]
        if len(set(names)) == len(names):
            break
    return names
