"""A picture is a list of panels in one look. The command, `plot` and the report lay out the same ones.

Colours are Okabe and Ito's, and never the only difference between two things.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY = "#222222", "#777777"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P")
OWN_VALUES, OVER_PARAMETERS = "at the parameters' own values", "5 % to 95 % over the parameters"
STAR: dict[str, Any] = {  # the best point
    "marker": "*",
    "markersize": 13,
    "markeredgecolor": INK,
    "markeredgewidth": 0.7,
    "linestyle": "none",
    "clip_on": False,
    "zorder": 5,
}

SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlepad": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.h_pad": 0.1,
    "figure.constrained_layout.w_pad": 0.1,
    "hatch.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "text.usetex": False,
    "text.parse_math": True,  # logarithmic axes need it, so users' words go through `literal`
    "svg.hashsalt": "smod",  # the same picture gives the same file
    "pdf.fonttype": 42,
}


class Panel(NamedTuple):
    """Whatever must be computed is computed before `draw`, which only draws."""

    title: str  # plain text, which the canvas or the report sets
    draw: Callable[[Axes], None]
    size: tuple[float, float] = (5.6, 3.8)  # inches
    legend: bool = True  # whether the canvas lists what is labelled, below the axes


def literal(text: str) -> str:
    """Text that matplotlib shows as it is: no mathematics, and no legend entry hidden by a leading underscore."""
    shown = "".join(c if c.isprintable() or c == "\n" else " " for c in text).replace("$", r"\$")
    return "\u200b" + shown if shown.startswith("_") else shown


def series(number: int) -> dict[str, Any]:
    """The colour and dashes of one curve among several."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}
