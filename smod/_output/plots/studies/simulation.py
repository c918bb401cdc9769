"""Simulated measures with their intervals, alone or beside a solution."""

import math

import numpy as np
from matplotlib.axes import Axes

from smod._numbers import plus_or_minus, readable
from smod._output.plots.panels import BLUE, GREEN, GREY, INK, RED, Panel
from smod._output.plots.scales import name_rows, size_for_rows
from smod._output.plots.studies.histories import timeline_panels, wear_panels
from smod._results.simulation import Simulation, Verification
from smod.solvers.answer import Check

_MOST_ROWS = 30
_FARTHEST = 5  # half-widths; a greater difference is drawn at the edge
_VERDICTS = {"agrees": ("o", GREEN), "differs": ("X", RED), "unchecked": ("s", GREY)}


def panels(result: Simulation) -> list[Panel]:
    estimates = [*_precision(result), *_costs(result)]
    if not (histories := result._histories()):
        return estimates
    return [*wear_panels(histories), *estimates] if histories.wear else [*estimates, *timeline_panels(histories)]


def _precision(result: Simulation) -> list[Panel]:
    """The measures differ in size and unit, so each interval is drawn relative to its estimate."""
    rates = {f"rate({label})": value for label, value in result.event_rates.items()}
    rows = [
        (name, value, ends)
        for name, value in {**result.measures, **rates}.items()
        if value is not None and (ends := result.intervals[name]) and all(map(math.isfinite, (value, *ends)))
    ]
    rows = ([row for row in rows if row[1]] or rows)[:_MOST_ROWS]

    def draw(ax: Axes) -> None:
        spans = [[100 * (end - value) / abs(value or 1) for end in ends] for _, value, ends in rows]
        ax.hlines(range(len(rows)), *np.transpose(spans), color=BLUE, linewidth=2.5)
        ax.plot(np.zeros(len(rows)), range(len(rows)), "o", color=INK, markersize=3.5)
        name_rows(ax, [name for name, _, _ in rows])
        _beside(ax, "estimate", [_estimate(value, ends) for _, value, ends in rows])
        ax.set_xlabel("95 % interval, in % of the estimate")
        ax.grid(axis="x", color=GREY, alpha=0.2)

    return [Panel("Simulated measures", draw, size_for_rows(len(rows)))] if rows else []


def _estimate(value: float, ends: tuple[float, float]) -> str:
    half = max(ends[1] - value, value - ends[0])
    return plus_or_minus(value, half) if half and value else readable(value)


def _beside(ax: Axes, heading: str, texts: list[str]) -> None:
    """A column of text to the right of the rows."""
    ax.spines["left"].set_visible(False)
    ax.annotate(heading, (1, 1), (6, 0), "axes fraction", "offset points", color=GREY, fontsize=8)
    for row, text in enumerate(texts):
        ax.annotate(text, (1, row), (6, 0), ax.get_yaxis_transform(), "offset points", va="center", fontsize=8)


def _costs(result: Simulation) -> list[Panel]:
    rows = [
        (part, value, ends)
        for part, value in result.cost_breakdown.items()
        if value and math.isfinite(value) and (ends := result.intervals[f"cost({part})"])
    ]

    def draw(ax: Axes) -> None:
        errors = np.abs([np.subtract(ends, value) for _, value, ends in rows]).T
        ax.barh(range(len(rows)), [value for _, value, _ in rows], 0.6, xerr=errors, color=BLUE, alpha=0.7, capsize=3)
        name_rows(ax, [part for part, _, _ in rows])
        _beside(ax, "estimate", [_estimate(value, ends) for _, value, ends in rows])
        ax.set_xlabel("cost per unit of time, with its 95 % interval")

    return [Panel("Simulated costs", draw, size_for_rows(len(rows)))] if len(rows) > 1 else []


def verification_panels(result: Verification) -> list[Panel]:
    checks = [check for check in result.checks if check.computed or check.simulated != 0] or list(result.checks)
    kept = sorted(checks, key=lambda check: check.verdict != "differs")[:_MOST_ROWS]
    checks = [check for check in checks if check in kept]

    def draw(ax: Axes) -> None:
        entry = f"intervals of the simulation, together at {100 * result.confidence:g} %"
        ax.axvspan(-1, 1, color=BLUE, alpha=0.12, linewidth=0, label=entry)
        ax.axvline(0, color=GREY, linewidth=0.8)
        for verdict, (marker, colour) in _VERDICTS.items():
            own = [(_distance(c), row) for row, c in enumerate(checks) if c.verdict == verdict and c.interval]
            if own:
                ax.plot(*np.transpose(own), marker, color=colour, label=verdict)
        name_rows(ax, [check.measure for check in checks])
        _beside(ax, "computed", [readable(c.computed) + ", not simulated" * (c.interval is None) for c in checks])
        reach = 1.15 * max([1.2, *(abs(_distance(check)) for check in checks)])
        ax.set(xlim=(-reach, reach), xlabel="computed less simulated, in half-widths of the interval")

    return [Panel("The solution against a simulation", draw, size_for_rows(len(checks) + 2))] if checks else []


def _distance(check: Check) -> float:
    if check.simulated is None or check.interval is None or check.computed == check.simulated:
        return 0.0
    gap = check.computed - check.simulated
    half = abs(check.interval[gap > 0] - check.simulated)
    if not (0 < half < math.inf):
        return 0.0 if check.verdict == "agrees" else math.copysign(_FARTHEST, gap)
    reach = 1 if check.verdict == "agrees" else _FARTHEST  # the verdict also allows for the error of the solution
    return min(max(gap / half, -reach), reach)
