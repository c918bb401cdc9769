"""Lives against the fitted laws: on Weibull paper, and as a survival curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from smod._numbers import readable
from smod._output.plots.panels import Panel
from smod._output.plots.scales import legend_below, set_scale
from smod._output.plots.style import BLUE, GREY, INK, series
from smod._results.fit import Fit, LifeCurves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smod.solvers.numerics.arrays import Floats

_PERCENTS = (63.2, 10, 1, 90, 99, 30, 0.1, 99.9, 5, 2, 20, 50, 0.5, 0.2, *(10.0**-n for n in range(2, 16)))
_SIZE = (5.6, 4.6)


def panels(fit: Fit, curves: LifeCurves, label: str) -> list[Panel]:
    def paper(ax: Axes) -> None:
        (ages, shares), entry = curves.positions, f"failures, at {curves.ranks} ranks"
        ax.plot(ages, 100 * shares, "o", color=INK, markersize=4 if len(ages) < 200 else 2, label=entry)
        ax.set_xlim(*curves.fitted_cdfs[0][0][[0, -1]])
        _laws(fit, curves.fitted_cdfs, 100, ax)
        _rule_paper(ax, 100 * curves.shares_shown)
        ax.set(xlabel=label, ylabel="% failed")
        legend_below(ax)

    def curve(ax: Axes) -> None:
        ax.step(*curves.kaplan_meier, where="post", color=INK, linewidth=1.2, label="Kaplan-Meier estimate", zorder=3)
        if len(curves.suspensions[0]):
            ax.plot(*curves.suspensions, "|", color=INK, markersize=7, label="suspensions")
        _laws(fit, curves.fitted_survivals, 1, ax)
        ax.set(xlabel=label, ylabel="share surviving", xlim=(0, curves.fitted_survivals[0][0][-1]))
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))
        ax.grid(color=BLUE, alpha=0.1)
        legend_below(ax)

    return [Panel("Weibull probability paper", paper, _SIZE), Panel("Survival", curve, _SIZE)]


def _laws(fit: Fit, curves: list[tuple[Floats, Floats]], factor: float, ax: Axes) -> None:
    for number, (other, (ages, shares)) in enumerate(zip(fit.ranking or [fit], curves, strict=True)):
        values = ", ".join(f"{name} {readable(value, 4)}" for name, value in other.parameters.items())
        entry = f"{other.law}, AIC {other.aic:.1f}" if fit.ranking else f"{other.law}: {values}"
        ax.plot(ages, factor * shares, label=entry, linewidth=1.1 if number else 1.8, **series(number))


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
