"""A picture is a list of panels. The command, `plot` and the report lay out the same ones."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.axes import Axes


class Panel(NamedTuple):
    """Whatever must be computed is computed before `draw`, which only draws."""

    title: str  # plain text, which the canvas or the report sets
    draw: Callable[[Axes], None]
    size: tuple[float, float] = (5.6, 3.8)  # inches
