"""How far curves over time should go, and whether their times are close enough."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from smod.compiler.program import Program

_CYCLES = 3  # mean times to failure, or between preventive stops if those are longer
_MOST_TEETH = 10  # inspections or other scheduled events, of which each may give a curve a tooth
_RARE = 1e-3  # preventive stops in one life, below which they do not stretch the horizon
_START_UP = 10  # steps, in which a sharp turn is no sign of more to come
_SHARP = 0.02  # a second difference, as a share of the range of a curve


def horizon(measures: Mapping[str, float], program: Program) -> float | None:
    """From the long-run measures. None if the system never fails or never works."""

    scheduled = [r.label for r in program.rules if r.kind == "after" and r.label and r.law and r.law.time]

    def finite(*names: str) -> list[float]:
        return [value for name in names if 0 < (value := measures.get(name, 0)) < math.inf]

    if not (lives := finite("mttf", "mean_up_time")):
        return None
    longest = max([lives[0], *(1 / rate for rate in finite("preventive_rate") if rate * lives[0] > _RARE)])
    legible = [
        _MOST_TEETH / rate for rate in finite("inspection_rate", "preventive_rate", *map("rate({})".format, scheduled))
    ]
    return float(f"{min([_CYCLES * longest, *legible]):.1g}")


def is_jagged(measures: Mapping[str, Sequence[float]], count: int) -> bool:
    """Whether some curve turns sharply on the first `count` times, which are evenly spaced."""
    names = [name for name in ("unavailability", "reliability", "failures", "cost") if name in measures]
    curves = [np.array(measures[name][:count], float) for name in names]
    finite = [curve for curve in curves if np.isfinite(curve).all()]
    return any((np.abs(np.diff(curve[_START_UP:], 2)) > _SHARP * np.ptp(curve)).any() for curve in finite)
