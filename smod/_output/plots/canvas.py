"""Lays panels out in a figure, and turns it into a file. Only `plot` touches pyplot, so the rest needs no display."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from smod._output.plots.panels import SETTINGS, Panel, literal
from smod.statelang.errors import InputError, NoAnswerError

_DOTS_PER_INCH = 150
_FARTHEST = 1e290  # matplotlib's ticks overflow near the end of floating point
_MOST_DOTS = 6000  # along a side
_LEGEND_WIDTH = 80  # characters
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def plot(panels: Sequence[Panel], given: Axes | Iterable[Axes] | None) -> Axes:
    with _styled(panels):
        if given is None:
            from matplotlib import pyplot

            return _lay_out(pyplot.figure(layout="constrained"), panels)[0]
        axes = list(np.ravel(np.array(list(given) if isinstance(given, Iterable) else [given], object)))
        if not axes or not all(isinstance(ax, Axes) for ax in axes):
            raise InputError("plot takes matplotlib axes", fix="give the axes that pyplot.subplots() returns, or none")
        for panel, ax in zip(panels, axes, strict=False):
            _draw(panel, ax)
        first: Axes = axes[0]
        return first


def picture(panels: Sequence[Panel], format: str, *, tight: bool = False) -> bytes:
    """The content of a PNG, SVG or PDF file. A `tight` one grows or shrinks to what is drawn."""
    with _styled(panels):
        figure = Figure(layout="constrained")
        _lay_out(figure, panels)
        dots = min(_DOTS_PER_INCH, _MOST_DOTS / max(figure.get_size_inches()))
        content = io.BytesIO()
        box = "tight" if tight else None
        figure.savefig(
            content, format=format, dpi=dots, facecolor="white", metadata=_UNDATED.get(format), bbox_inches=box
        )
        return content.getvalue()


@contextlib.contextmanager
def _styled(panels: Sequence[Panel]) -> Iterator[None]:
    if not panels:
        raise NoAnswerError("this result has no finite values to plot")
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it shows as a box, which says as much
        yield


def _lay_out(figure: Figure, panels: Sequence[Panel]) -> list[Axes]:
    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    rows = math.ceil(len(panels) / columns)
    widths = [max(panel.size[0] for panel in panels[column::columns]) for column in range(columns)]
    heights = [max(panel.size[1] for panel in panels[row * columns : (row + 1) * columns]) for row in range(rows)]
    figure.set_size_inches(sum(widths), sum(heights))
    grid = figure.add_gridspec(rows, columns, width_ratios=widths, height_ratios=heights)
    axes = [figure.add_subplot(grid[number]) for number in range(len(panels))]
    for panel, ax in zip(panels, axes, strict=True):
        _draw(panel, ax)
    return axes


def _draw(panel: Panel, ax: Axes) -> None:
    if panel.title:
        ax.set_title(literal(panel.title))
    before = ax.get_legend_handles_labels()[1]
    panel.draw(ax)
    if panel.legend and (labels := ax.get_legend_handles_labels()[1]) != before:
        _legend_below(ax, labels)
    if not np.abs(ax.axis()).max() < _FARTHEST:
        raise NoAnswerError(f"'{panel.title}' has values too large to draw", fix="write the model in other units")


def _legend_below(ax: Axes, labels: list[str]) -> None:
    """Under the axis's label, where it can cover nothing, and in as many columns as fit."""

    def width(columns: int) -> int:
        return sum(max(map(len, part)) + 7 for part in np.array_split(labels, columns))

    columns = max((n for n in range(1, min(len(labels), 4) + 1) if width(n) <= _LEGEND_WIDTH), default=1)
    below = ax.transAxes + ScaledTranslation(0, -0.42, ax.figure.dpi_scale_trans)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, ncols=columns, columnspacing=1.2)
