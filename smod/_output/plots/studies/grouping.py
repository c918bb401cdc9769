"""The schemes of grouping: what each costs, and when it does the work."""

import math

from matplotlib.axes import Axes

from smod._numbers import readable
from smod._output.plots.panels import Panel
from smod._output.plots.scales import legend_below, name_rows, set_scale, size_for_rows
from smod._output.plots.style import BLUE, COLOURS, GREY, MARKERS
from smod._output.text.results.studies import TITLES
from smod._results.studies import Grouping

_MOST_NAMED = 30


def panels(result: Grouping) -> list[Panel]:
    schemes = result.schemes
    own = schemes["separate"].periods
    parts = [
        part for part in sorted(own, key=own.__getitem__) if any(s.periods[part] < math.inf for s in schemes.values())
    ]

    def costs(ax: Axes) -> None:
        gaps = [100 * scheme.gap if scheme.gap < math.inf else 0 for scheme in schemes.values()]
        bars = ax.barh(range(len(gaps)), gaps, 0.6, color=[BLUE if name == result.best else GREY for name in schemes])
        labels = [f"costs {readable(s.cost_rate)}" + ", best" * (name == result.best) for name, s in schemes.items()]
        ax.bar_label(bars, labels, padding=3)
        name_rows(ax, [TITLES[name] for name in schemes])
        ax.set(xlim=(0, 1.5 * max(gaps) or 1), xlabel=f"% above the lower bound of {readable(result.lower_bound)}")

    def periods(ax: Axes) -> None:
        for number, (name, scheme) in enumerate(schemes.items()):
            finite = {
                row: scheme.periods[part] for row, part in enumerate(parts) if 0 < scheme.periods[part] < math.inf
            }
            rows = [row + 0.15 * (number - 1.5) for row in finite]  # apart, where two schemes agree
            size = 5 if len(parts) <= _MOST_NAMED else 2.5
            ax.plot(list(finite.values()), rows, MARKERS[number], color=COLOURS[number], ms=size, label=TITLES[name])
        if len(parts) <= _MOST_NAMED:
            name_rows(ax, parts)
            ax.set_yticks([row + 0.5 for row in range(len(parts) - 1)], minor=True)
            ax.tick_params(axis="y", which="minor", length=0)
            ax.grid(axis="y", which="minor", color=GREY, alpha=0.2)
        else:
            ax.set(ylim=(len(parts), -1), ylabel="components, from the shortest period")
        set_scale(ax, "x", logarithmic=True)
        ax.set_xlabel("period of planned work")
        legend_below(ax)

    made = [Panel("Cost rate of each scheme", costs, size_for_rows(len(schemes)))]
    return made + [Panel("Periods", periods, size_for_rows(min(len(parts), _MOST_NAMED) + 5))] * bool(parts)
