"""The parameters, ranked by their effect."""

import math

from matplotlib.axes import Axes

from smod._numbers import readable
from smod._output.plots.panels import Panel
from smod._output.plots.scales import name_rows, size_for_rows
from smod._output.plots.style import BLUE, INK, RED, literal
from smod._results.studies import Sensitivity

_MOST_BARS = 20


def panels(result: Sensitivity) -> list[Panel]:
    ranking = [entry for entry in result.ranking if math.isfinite(entry.elasticity)]
    shown = ranking[:_MOST_BARS]

    def draw(ax: Axes) -> None:
        effects = [entry.elasticity for entry in shown]
        bars = ax.barh(range(len(shown)), effects, 0.65, color=[BLUE if effect > 0 else RED for effect in effects])
        labels = [(f"{e.elasticity:+.3g}" if e.elasticity else "0") + " (one-sided)" * e.one_sided for e in shown]
        ax.bar_label(bars, [label.replace("-", "−", label[0] == "-") for label in labels], padding=3, fontsize=8)
        name_rows(ax, [f"{entry.parameter} = {readable(entry.value, 4)}" for entry in shown])
        reach = (1.9 if any(entry.one_sided for entry in shown) else 1.4) * max(map(abs, effects)) or 1
        ax.set_xlim(-reach, reach)
        ax.locator_params(axis="x", nbins=6)
        ax.axvline(0, color=INK, linewidth=0.8)
        ax.spines["left"].set_visible(False)
        ax.set_xlabel(literal(f"% change in {result.measure} for a rise of 1 %"))

    part = f": the first {len(shown)} of {len(ranking):,}" if len(shown) < len(ranking) else ""
    return [Panel(f"Sensitivity of {result.measure}{part}", draw, size_for_rows(len(shown)))] if shown else []
