"""The report's curves over time: how far they go, and how finely they are computed."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from smod._analyses.transient import Transient, sketch
from smod.statelang.errors import NoAnswerError

if TYPE_CHECKING:
    from smod._model import Model
    from smod._results.solution import Solution
    from smod.compiler.program import Program

_CYCLES = 3  # mean times to failure, or between preventive stops if those are longer
_MOST_TEETH = 10  # inspections or other scheduled events, of which each may give a curve a tooth
_TABLE_STEPS, _SIMULATED_STEPS = 5, 240
_COMPUTED_ERROR, _SIMULATED_ERROR = 1e-5, 0.03  # the first is too fine to be simulated


def horizon(solution: Solution, program: Program) -> float | None:
    """None if the system never fails or never works."""

    scheduled = [r.label for r in program.rules if r.kind == "after" and r.label and r.law and r.law.family == "fixed"]
    measures = {**solution.measures, **{f"rate({label})": rate for label, rate in solution.event_rates.items()}}

    def finite(*names: str) -> list[float]:
        return [value for name in names if 0 < (value := measures.get(name, 0)) < math.inf]

    if not (lives := finite("mttf", "mean_up_time")):
        return None
    longest = max([lives[0], *(1 / rate for rate in finite("preventive_rate") if rate * lives[0] > 1e-3)])
    legible = [
        _MOST_TEETH / rate for rate in finite("inspection_rate", "preventive_rate", *map("rate({})".format, scheduled))
    ]
    return float(f"{min([_CYCLES * longest, *legible]):.1g}")


def hides_stops(measures: Mapping[str, float], end: float) -> bool:
    """Only planned stops fall at fixed times, and so make a curve spiky."""
    return bool(measures.get("preventive_rate")) and 0 < measures.get("mean_down_time", 0) < 4 * end / _SIMULATED_STEPS


def over_time(model: Model, end: float, seed: int, timeout: float) -> tuple[Transient, Transient]:
    """The result to draw, and the same at a few times with only the measures that move."""

    def times(steps: int) -> list[float]:
        return [end * step / steps for step in range(steps + 1)]

    try:
        curves = model.transient(times(_TABLE_STEPS), tolerance=_COMPUTED_ERROR)
    except NoAnswerError:
        curves = None
    if curves is None or len(curves.measures) == 1:  # under wear, only the reliability is computed
        curves = sketch(model, times(_SIMULATED_STEPS), _SIMULATED_ERROR, seed, timeout)
    rows = slice(None, None, (len(curves.times) - 1) // _TABLE_STEPS)
    moving = {name: values[rows] for name, values in curves.measures.items() if len(set(values[rows])) > 1}
    if "unavailability" in moving:  # it says the same, and the table must fit a page
        moving.pop("availability", None)
    intervals = curves.intervals and {name: curves.intervals[name][rows] for name in moving}
    return curves, dataclasses.replace(curves, times=curves.times[rows], measures=moving, intervals=intervals)
