"""Axes that read well: when to go by ratios, numbers written out, and a named row for each thing."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from smod._output.plots.panels import literal
from smod.compiler.expressions.arrays import Floats

Side = Literal["x", "y"]


def spans_decades(values: ArrayLike, ratio: float = 300) -> bool:
    """Whether the finite values are positive, and too far apart for a linear axis."""
    finite = np.asarray(values, float)
    finite = finite[np.isfinite(finite)]
    return bool(len(finite) and finite.min() > 0 and finite.max() / ratio > finite.min())


def goes_by_ratios(values: ArrayLike) -> bool:
    """Whether a grid is more even in its logarithms than in itself."""
    grid = np.unique(np.asarray(values, float))
    grid = grid[np.isfinite(grid)]
    if len(grid) < 3 or not spans_decades(grid, 15):
        return False
    steps, ratios = np.diff(grid), np.diff(np.log(grid))
    return bool(ratios.max() / ratios.sum() < steps.max() / steps.sum())


def set_scale(ax: Axes, side: Side, *, logarithmic: bool = False, whole: bool = False) -> None:
    """Call it after drawing, since the ticks depend on the range."""
    axis = ax.xaxis if side == "x" else ax.yaxis
    if not logarithmic:
        ax.ticklabel_format(axis=side, useOffset=False, scilimits=(-5, 7))
        bins: Any = 5 if side == "x" and not 0.1 < max(map(abs, ax.get_xlim())) < 1e5 else "auto"  # for long labels
        axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=2 - whole))
        return
    (ax.set_xscale if side == "x" else ax.set_yscale)("log")
    low, high = sorted(ax.get_xlim() if side == "x" else ax.get_ylim())
    if low > 1e-5 and high < 1e6:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    if high / 500 < low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / 12 > low else (1, 1.5, 2, 3, 5, 7)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Row k is at height k, and the first is at the top."""
    ax.set_yticks(range(len(names)), [literal(shortened(name, 36)) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def size_for_rows(count: int) -> tuple[float, float]:
    return 5.6, max(2.2, 1.3 + 0.26 * count)


def with_gaps(values: ArrayLike) -> Floats:
    """A curve breaks off where it is not finite."""
    heights = np.asarray(values, float)
    return np.where(np.isfinite(heights), heights, np.nan)


def shortened(text: str, length: int = 56) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"
