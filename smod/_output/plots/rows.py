"""Panels that have a named row for each thing."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from smod._output.plots.scales import shortened
from smod._output.plots.style import literal


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Row k is at height k, and the first is at the top."""
    ax.set_yticks(range(len(names)), [literal(shortened(name, 36)) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def size_for_rows(count: int) -> tuple[float, float]:
    return 5.6, max(2.2, 1.3 + 0.26 * count)
