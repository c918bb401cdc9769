"""Where the time and the money go."""

import math
from collections.abc import Mapping

from smod._output.plots.bars import Bar, Look, bar_panel, figure
from smod._output.plots.panels import Panel
from smod._output.plots.solutions import law
from smod._output.plots.style import GREEN, ORANGE
from smod._results.solution import Solution
from smod.solvers.answer import Risk

_EVENTS = {"inspection_rate": "inspections", "preventive_rate": "preventive work", "failure_rate": "failures"}
_MOST_PARTS = 24


def panels(result: Solution) -> list[Panel]:
    if result._risks:
        return [_mission(result._risks())]
    if result._law:
        return [*law.panels(result._law()), *_costs(result)]
    telling = [*_costs(result), *_events(result), *_time(result.measures)]
    rest = [Bar(name, value) for name, value in result._by_full_name().items()]
    return telling or [bar_panel("Long-run measures", rest, "value")]


def _costs(result: Solution) -> list[Panel]:
    parts = sorted(((part, cost) for part, cost in result.cost_breakdown.items() if cost), key=lambda item: -item[1])
    if not parts:
        return []
    total = result.measures.get("cost_rate", math.nan)
    shared = 0 < total < math.inf and parts[-1][1] > 0
    bars = [
        Bar(part.replace("_", " "), cost, text=f"{figure(cost)} ({_percent(cost / total)})" if shared else "")
        for part, cost in parts
    ]
    title = "Cost breakdown" + ("" if math.isnan(total) else f": {figure(total)} in all")
    return [bar_panel(title, bars, "cost per unit of time", linear=True)]


def _percent(share: float) -> str:
    return "< 1 %" if share < 0.01 else "> 99 %" if 0.99 < share < 1 - 1e-9 else f"{100 * share:.0f} %"


def _events(result: Solution) -> list[Panel]:
    rates = {label: result.measures.get(name, 0.0) for name, label in _EVENTS.items()}
    bars = [Bar(label, rate) for label, rate in (*rates.items(), *result.event_rates.items()) if rate]
    return [bar_panel("How often", bars, "events per unit of time")] if bars else []


def _time(measures: Mapping[str, float]) -> list[Panel]:
    down = measures.get("unavailability", 1 - measures.get("availability", 1))
    if not down:
        return []
    shares = {"up": measures.get("availability", 1 - down), "down": down}
    bars = [Bar(kind, share, law.LOOKS[kind]._replace(name="")) for kind, share in shares.items()]
    return [bar_panel("Time up and down", bars, "long-run share of time")]


def _mission(risks: list[Risk]) -> Panel:
    """A part that is worked on has two bars: without the action, and with it."""
    idle, worked = Look("with no action", ORANGE), Look("with the plan", GREEN, "////")
    system, *parts = risks
    title = "Risk of failure during the mission"
    if len(parts) > _MOST_PARTS:
        title += f": the {_MOST_PARTS} weakest of {len(parts):,} parts"
        parts = sorted(parts, key=lambda risk: -risk.idle)[:_MOST_PARTS]
    bars = []
    for risk in (system, *parts):
        bars.append(Bar(risk.name, risk.idle, idle))
        if risk.action:
            bars.append(Bar(f"{risk.name}, {risk.action}", risk.planned, worked))
    return bar_panel(title, bars, "probability of failure")
