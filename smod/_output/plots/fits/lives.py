"""Lives against the fitted laws: on Weibull paper, and as a survival curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from smod._output.plots.panels import Panel
from smod._output.plots.scales import legend_below, set_scale
from smod._output.plots.style import BLUE, GREY, INK, series
from smod._output.text.numbers import readable
from smod.compiler.expressions.arrays import Floats
from smod.solvers.fitting import empirical
from smod.solvers.fitting.lifetimes_laws import Lives, log_survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smod._results.fit import Fit

_PERCENTS = (63.2, 10, 1, 90, 99, 30, 0.1, 99.9, 5, 2, 20, 50, 0.5, 0.2, *(10.0**-n for n in range(2, 16)))
_MOST_POINTS = 1500
_SIZE = (5.6, 4.6)


def panels(fit: Fit, lives: Lives, label: str) -> list[Panel]:
    assert fit.law
    ages, shares = empirical.plotting_positions(lives, fit.law, fit.parameters, fit.method != "mean-ranks")
    ranks = "mean" if fit.method == "mean-ranks" or lives.entries.any() else "median"
    adjusted = "" if lives.complete else "adjusted "
    span = np.linspace(0, 1.05 * lives.times.max(), 400)
    steps = np.union1d(span[(span >= lives.entries.min()) & (span < lives.times.max())], _few(np.unique(lives.times)))
    survival = empirical.kaplan_meier(lives, fit.law, fit.parameters, steps)
    suspended = _few(np.unique(lives.times[~lives.failed]), 200)
    outlived = empirical.kaplan_meier(lives, fit.law, fit.parameters, suspended)
    known = ages if len(ages) else lives.times
    # The paper reaches to the law at this age, since a given law may lie far from every point.
    centre = -np.expm1(log_survival(fit.law, fit.parameters, known[[len(known) // 2]]))

    def paper(ax: Axes) -> None:
        entry = f"failures, at {adjusted}{ranks} ranks"
        ax.plot(_few(ages), 100 * _few(shares), "o", color=INK, markersize=4 if len(ages) < 200 else 2, label=entry)
        margin = max((known.max() / known.min()) ** 0.08, 1.1)
        ax.set_xlim(known.min() / margin, known.max() * margin)
        _laws(fit, np.geomspace(*ax.get_xlim(), 300), True, ax)
        _rule_paper(ax, 100 * np.append(shares if len(shares) else [0.01, 0.9], np.clip(centre, 1e-9, 0.9999)))
        ax.set(xlabel=label, ylabel="% failed")
        legend_below(ax)

    def curve(ax: Axes) -> None:
        ax.step(steps, survival, where="post", color=INK, linewidth=1.2, label="Kaplan-Meier estimate", zorder=3)
        if len(suspended):
            ax.plot(suspended, outlived, "|", color=INK, markersize=7, label="suspensions")
        _laws(fit, span, False, ax)
        ax.set(xlabel=label, ylabel="share surviving", xlim=(0, span[-1]))
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))
        ax.grid(color=BLUE, alpha=0.1)
        legend_below(ax)

    return [Panel("Weibull probability paper", paper, _SIZE), Panel("Survival", curve, _SIZE)]


def _few(values: Floats, most: int = _MOST_POINTS) -> Floats:
    """Evenly by rank, and closer at both ends, which the paper stretches."""
    if len(values) <= most:
        return values
    tail = np.geomspace(1, len(values), most // 4)
    ranks = np.concatenate([np.linspace(0, len(values) - 1, most // 2), tail - 1, len(values) - tail])
    return np.asarray(values[np.unique(ranks.round().astype(int))])


def _laws(fit: Fit, ages: Floats, percent_failed: bool, ax: Axes) -> None:
    for number, other in enumerate(fit.ranking or [fit]):
        assert other.law
        logs = log_survival(other.law, other.parameters, ages)
        values = ", ".join(f"{name} {readable(value, 4)}" for name, value in other.parameters.items())
        entry = f"{other.law}, AIC {other.aic:.1f}" if fit.ranking else f"{other.law}: {values}"
        heights = -100 * np.expm1(logs) if percent_failed else np.exp(logs)
        ax.plot(ages, heights, label=entry, linewidth=1.1 if number else 1.8, **series(number))


def _height(percent: Floats) -> Floats:
    return np.asarray(np.log(-np.log1p(-np.clip(np.asarray(percent) / 100, 1e-300, 1 - 1e-16))))


def _percent(height: Floats) -> Floats:
    return np.asarray(-100 * np.expm1(-np.exp(np.minimum(height, 700))))


def _rule_paper(ax: Axes, percents: Floats) -> None:
    """On these axes a Weibull law is a line whose slope is the shape, and which is at 63.2 % at the scale."""
    low, high = _height(np.array([percents.min(), percents.max()])) + np.array([-0.6, 0.4])
    ax.set_ylim(*_percent(np.array([low, min(high, 3.4)])))
    ax.set_yscale("function", functions=(_height, _percent))
    ticks: dict[float, float] = {}
    for percent, height in zip(_PERCENTS, _height(np.array(_PERCENTS)), strict=True):
        if low <= height <= high and all(abs(height - other) > (high - low) / 20 for other in ticks.values()):
            ticks[percent] = height
    ax.set_yticks(sorted(ticks), [f"{percent:g}" for percent in sorted(ticks)])
    set_scale(ax, "x", logarithmic=True)
    ax.grid(which="both", color=GREY, alpha=0.2, linewidth=0.6)
