"""A panel of labelled horizontal bars."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from smod._numbers import BELOW_ONE, WRITTEN_OUT, readable
from smod._output.plots.panels import INK, SKY, Panel, literal
from smod._output.plots.scales import set_scale, shortened, spans_decades
from smod.solvers.numerics.accuracy import TINY


class Look(NamedTuple):
    name: str = ""  # in the legend
    colour: str = SKY
    hatch: str = ""


class Bar(NamedTuple):
    label: str
    value: float  # one that is not finite has its text, and no bar
    look: Look = Look()
    text: str = ""  # by default, the value


def bar_panel(title: str, bars: Sequence[Bar], quantity: str, *, linear: bool = False) -> Panel:
    longest = max(len(shortened(bar.label)) for bar in bars)
    size = (max(5.6, 3.9 + 0.07 * longest), max(2.0, 1.4 + 0.24 * len(bars)))
    return Panel(title, functools.partial(_draw, bars, quantity, linear), size)


def figure(value: float) -> str:
    """Three digits, of the distance from 1 if that is small."""
    if 0.99 < value < BELOW_ONE:
        return f"{value:.{min(1 - math.floor(math.log10(1 - value)), 15)}f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < WRITTEN_OUT else readable(float(value), 3)


def _draw(bars: Sequence[Bar], quantity: str, linear: bool, ax: Axes) -> None:
    lengths = [bar.value if math.isfinite(bar.value) else 0.0 for bar in bars]
    logarithmic = not linear and spans_decades([length for length in lengths if length])
    for look in dict.fromkeys(bar.look for bar in bars):
        places = [place for place, bar in enumerate(bars) if bar.look == look]
        ax.barh(
            places,
            [lengths[place] for place in places],
            0.7,
            color=look.colour,
            hatch=look.hatch,
            edgecolor=INK,
            linewidth=0.5,
            label=literal(look.name) or None,
        )
    if logarithmic:
        least = max(min(length for length in lengths if length), TINY)
        start = 10.0 ** math.floor(math.log10(least) - 0.3)
        ax.set_xlim(start, max(lengths) * 10 ** (0.25 * (math.log10(max(lengths)) - math.log10(start))))
    else:
        start, low, high = 0.0, min(0, *lengths), max(0, *lengths)
        ax.set_xlim(1.05 * low, high + 0.35 * (high - low) or 1)
    for place, (bar, length) in enumerate(zip(bars, lengths, strict=True)):
        text = literal(bar.text or figure(bar.value))
        ax.annotate(text, (max(length, start), place), (3, 0), textcoords="offset points", va="center", fontsize=8)
    set_scale(ax, "x", logarithmic=logarithmic)
    if min(lengths) >= 0 and max(lengths) <= 1 < ax.get_xlim()[1]:  # the room for the figures is no probability
        ax.set_xticks([tick for tick in ax.get_xticks() if start <= tick <= 1])
        ax.set_xticks([], minor=True)
    ax.set_yticks(range(len(bars)), [literal(shortened(bar.label)) for bar in bars])
    ax.tick_params(axis="y", length=0)
    spare = max(4 - len(bars), 0) / 2  # so that a few bars are not slabs
    ax.set_ylim(len(bars) - 0.4 + spare, -0.6 - spare)
    ax.set_xlabel(literal(quantity))
