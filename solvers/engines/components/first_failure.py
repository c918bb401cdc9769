"""The time to a unit's first failure, which only the planned work affects."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from smod.compiler.laws.families import Weibull
from smod.compiler.laws.law import Floats, Law
from smod.solvers.engines.components import hazards
from smod.solvers.engines.components.long_run import ceaseless
from smod.solvers.engines.components.schedule import stretches
from smod.solvers.engines.components.units import Unit
from smod.solvers.numerics.quadrature import edges_within, integral

_GONE = 60  # a cumulative hazard that nothing outlives


@np.errstate(all="ignore")
def mean_time(unit: Unit) -> float:
    """Planned stops included."""
    if (place := ceaseless(unit)) is not None:
        line, rate = unit.lines[place], hazards.first_rate(unit.life)
        return 0.0 if rate == math.inf or line.factor > 1 else 1 / rate if rate and not line.duration.mean else math.inf
    fading = unit.lines and all(not line.renews and line.trigger == "every" and line.factor < 1 for line in unit.lines)
    if unit.life.mean == math.inf or (fading and unit.life.survival(np.array([unit.lines[0].value]))[0]):
        return math.inf
    found, hazard = 0.0, 0.0
    for stretch in stretches(unit):
        found += math.exp(-hazard) * _mean_run(unit.life, stretch.factor, stretch.length)
        hazard += stretch.factor * float(_cumulative(unit.life, np.array([stretch.length]))[0])
        if stretch.line is None or hazard > _GONE:
            break
        found += math.exp(-hazard) * unit.lines[stretch.line].duration.mean
        if stretch.closes:
            return found / -math.expm1(-hazard) if hazard else math.inf
    return found


def _cumulative(life: Law, ages: Floats) -> Floats:
    alive = life.survival(ages) > 1e-280
    return np.where(alive, hazards.cumulative(life, np.where(alive, ages, 0)), math.inf)


def _mean_run(life: Law, factor: float, length: float) -> float:
    if length == math.inf and factor == 1:
        return life.mean
    if isinstance(life, Weibull):
        hazard = factor * np.power(length / life.scale, life.shape)
        mean = life.mean * np.power(factor, -1 / life.shape)
        return float(mean * special.gammainc(1 / life.shape, hazard)) if hazard > 1e-17 else length
    marks = hazards.landmarks(life)
    if not (end := min(length, max(marks[-1], float(life.upper_quantile(np.array([1e-280]))[0])))):
        return 0.0
    return float(integral(lambda ages: np.exp(-factor * _cumulative(life, ages))[None], edges_within(end, marks))[0][0])


def reliability(unit: Unit, times: Floats) -> Floats:
    """At ascending times, where work takes no time."""
    hazard, so_far = np.zeros(len(times)), 0.0
    for stretch in stretches(unit):
        inside = times > stretch.start
        ages = np.minimum(times[inside] - stretch.start, stretch.length)
        hazard[inside] = so_far + stretch.factor * _cumulative(unit.life, ages)
        so_far += stretch.factor * float(_cumulative(unit.life, np.array([stretch.length]))[0])
        if stretch.end >= times[-1] or so_far == math.inf:
            break
        if stretch.closes:
            cycles, rests = np.divmod(times, stretch.end)
            order = rests.argsort()
            return np.exp(-cycles * so_far) * reliability(unit, rests[order])[order.argsort()]
    return np.exp(-hazard)
