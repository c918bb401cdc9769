"""A picture is a list of panels. The command, `plot` and the report lay out the same ones."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Panel(NamedTuple):
    """Whatever must be computed is computed before `draw`, which only draws."""

    title: str  # plain text, which the canvas or the report sets
    draw: Callable[[Axes], None]
    size: tuple[float, float] = (5.6, 3.8)  # inches


class Plottable:
    def _panels(self) -> list[Panel]:
        """The most telling panel comes first."""
        raise NotImplementedError

    def plot(self, ax: Axes | Iterable[Axes] | None = None) -> Axes:
        """Draws every panel in a new pyplot figure, or one panel in each of the axes given. Returns the first axes."""
        from smod._output.plots.canvas import plot

        return plot(self._panels(), ax)
