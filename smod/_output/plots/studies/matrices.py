"""A labelled matrix as a grid of shaded entries."""

import contextlib

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from smod._output.plots.panels import INK, Panel, literal
from smod._output.plots.scales import name_rows, shortened
from smod._results.matrices import Blocks, LabelledMatrix
from smod.statelang.errors import SmodError

_MOST_WRITTEN, _MOST_NAMED, _MOST_CELLS = 8, 25, 100  # along a side
_TITLES = {"A1": "between up states", "A2": "from up to down", "b": "found at an inspection", "m": "restart after work"}


def blocks_panels(blocks: Blocks) -> list[Panel]:
    made = []
    for name, meaning in _TITLES.items():
        with contextlib.suppress(SmodError):  # the model has no such block
            made += [panel._replace(title=f"{name}: {meaning}") for panel in panels(getattr(blocks, name))]
    return made


def panels(matrix: LabelledMatrix) -> list[Panel]:
    entries, shape = matrix.values.tocoo(), matrix.values.shape
    if not entries.data.any():
        return []
    # In a large matrix a cell stands for several entries, and shows the largest.
    cells = np.zeros((min(shape[0], _MOST_CELLS), min(shape[1], _MOST_CELLS)))
    places = tuple(
        own.astype(np.int64) * n // size for own, n, size in zip(entries.coords, cells.shape, shape, strict=True)
    )
    np.maximum.at(cells, places, np.abs(entries.data))

    def draw(ax: Axes) -> None:
        shades = LogNorm(cells[cells > 0].min() / 2, cells.max() * 2)
        extent = (-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
        image = ax.imshow(cells, "Blues", shades, aspect="auto", interpolation="nearest", extent=extent)
        if max(shape) <= _MOST_WRITTEN:
            for row, column, value in zip(entries.row, entries.col, entries.data, strict=True):
                if value:
                    colour = "white" if shades(abs(value)) > 0.6 else INK
                    ax.text(int(column), int(row), f"{value:.3g}", ha="center", va="center", fontsize=8, color=colour)
        else:
            ax.figure.colorbar(image, ax=ax, label="size of the entry")
        if shape[0] <= _MOST_NAMED:
            name_rows(ax, matrix.rows)
        if shape[1] <= _MOST_NAMED:
            names = [literal(shortened(name, 24)) for name in matrix.columns]
            ax.set_xticks(range(shape[1]), names, rotation=40, ha="right", rotation_mode="anchor")
        ax.set(xlabel="to", ylabel="from")

    return [Panel("", draw, (5.6, 4.4))]
