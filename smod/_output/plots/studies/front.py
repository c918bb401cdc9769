"""The cost-reliability front of a mission."""

from matplotlib.axes import Axes

from smod._numbers import readable
from smod._output.plots.panels import Panel
from smod._output.plots.style import BLUE
from smod._results.studies import Front

_MOST_MARKS = 80


def panels(result: Front) -> list[Panel]:
    def draw(ax: Axes) -> None:
        costs, chances = [plan.cost for plan in result.plans], [plan.reliability for plan in result.plans]
        # In steps, since a budget between two plans buys the cheaper one.
        marker = "o" if len(costs) <= _MOST_MARKS else ""
        ax.step(costs, chances, where="post", color=BLUE, marker=marker, markersize=4)
        for place, words, side, offset in ((0, "cheapest", "left", (8, -10)), (-1, "most reliable", "right", (0, 7))):
            if place == 0 or len(costs) > 1:
                text = f"{words}: {readable(chances[place])} for {readable(costs[place])}"
                ax.annotate(text, (costs[place], chances[place]), offset, textcoords="offset points", ha=side)
        ax.margins(y=0.09)
        ax.set(xlabel="cost", ylabel="reliability of the mission")
        ax.grid(color=BLUE, alpha=0.1)

    title = "The most reliable plan at each cost" + ("" if result.complete else " (of those kept)")
    return [Panel(title, draw)] if result.plans else []
