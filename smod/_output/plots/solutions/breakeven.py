"""The two rivals against the parameter, and the gain that falls to the margin."""

import functools
import math
from collections.abc import Sequence

from matplotlib.axes import Axes

from smod._numbers import readable
from smod._output.plots.panels import Panel
from smod._output.plots.scales import legend_below, set_scale, shortened, spans_decades
from smod._output.plots.style import BLUE, GREY, INK, MARKERS, literal, series
from smod._results.studies import Breakeven, BreakevenPoint


def panels(result: Breakeven) -> list[Panel]:
    points, rival = result._points(), shortened(result.against)
    return [
        Panel(f"Gain over {rival}", functools.partial(_draw_gain, result, points)),
        Panel(f"{shortened(result.measure)} against {result.parameter}", functools.partial(_draw_both, result, points)),
    ]


def _draw_gain(result: Breakeven, points: Sequence[BreakevenPoint], ax: Axes) -> None:
    gains = [100 * point.gain for point in points]
    ax.plot([point.value for point in points], gains, color=BLUE, marker="o", markersize=3.5)
    ax.axhline(100 * result.margin, color=GREY, linestyle="--", lw=1.2, label=f"margin: {100 * result.margin:g} %")
    _finish(result, points, "gain of the best policy, in %", ax)


def _draw_both(result: Breakeven, points: Sequence[BreakevenPoint], ax: Axes) -> None:
    sides = [
        ("best policy", [point.objective for point in points]),
        (shortened(result.against), [point.other_objective for point in points]),
    ]
    for number, (name, objectives) in enumerate(sides):
        heights = [height if math.isfinite(height) else math.nan for height in objectives]
        values = [point.value for point in points]
        ax.plot(values, heights, **series(number), marker=MARKERS[number], markersize=3.5, label=literal(name))
    _finish(result, points, shortened(result.measure), ax)


def _finish(result: Breakeven, points: Sequence[BreakevenPoint], quantity: str, ax: Axes) -> None:
    label = f"pays {'up' if result.wins == 'below' else 'down'} to {result.parameter} = {readable(result.value, 4)}"
    ax.axvline(result.value, color=INK, linestyle=":", linewidth=1.2, label=literal(label))
    logarithmic = spans_decades([point.value for point in points], 30)
    set_scale(ax, "x", logarithmic=logarithmic, whole=isinstance(result.value, int))
    set_scale(ax, "y")
    ax.set(xlabel=literal(result.parameter), ylabel=literal(quantity))
    legend_below(ax)
