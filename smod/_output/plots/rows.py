"""Panels that have a named row for each thing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from smod._output.plots.scales import shortened
from smod._output.plots.style import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Row k is at height k, and the first is at the top."""
    ax.set_yticks(range(len(names)), [literal(shortened(name, 36)) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def size_for_rows(count: int) -> tuple[float, float]:
    return 5.6, max(2.2, 1.3 + 0.26 * count)
