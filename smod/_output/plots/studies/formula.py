"""A formula against each of its symbols, from half to twice the model's own value."""

import functools

from matplotlib.axes import Axes

from smod._output.plots.panels import BLUE, INK, Panel, literal, series
from smod._output.plots.scales import set_scale, shortened, spans_decades
from smod._results.formula import Formula, FormulaCurve

_SIZE = (4.0, 3.0)


def panels(formula: Formula) -> list[Panel]:
    curves = formula._curves()
    return [Panel(f"Against {c.key}", functools.partial(_draw, formula, c), _SIZE, legend=False) for c in curves]


def _draw(formula: Formula, curve: FormulaCurve, ax: Axes) -> None:
    (key, own, grid, curves), label = curve, formula.measure
    if formula._derivative and "numerical solver" not in curves:
        label = f"∂ {label} / ∂ {formula._derivative}"
    whole = isinstance(grid[0], int)
    for number, (entry, values) in enumerate(curves.items()):
        ax.plot(grid, values, label=entry, marker="." if whole else "", **series(number))
    ax.plot(own, next(iter(curves.values()))[grid.index(own)], "o", color=INK, label=f"the model's {own:.4g}")
    ax.set(xlabel=literal(shortened(key)), ylabel=literal(shortened(label)))
    ax.locator_params(axis="x", nbins=5, integer=whole)
    set_scale(ax, "y", logarithmic=spans_decades(list(curves.values()), 100))
    ax.grid(color=BLUE, alpha=0.1)
    ax.legend(fontsize=8)
