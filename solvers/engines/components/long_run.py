"""The long-run rates of the work on one unit: what a cycle holds, over its length."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from smod.compiler.laws.families import Weibull
from smod.compiler.laws.law import Floats, Law
from smod.solvers.engines.components import hazards
from smod.solvers.engines.components.counts import counting, phases
from smod.solvers.engines.components.counts.counting import CLOSED_FORM, QUADRATURE, ROUNDING, Counts
from smod.solvers.engines.components.counts.lifetimes import Lifetime
from smod.solvers.engines.components.schedule import Stretch, is_calendar, pattern
from smod.solvers.engines.components.units import FINAL_FAILURES, PLANNED, REPAIRS, Line, Unit
from smod.solvers.numerics.quadrature import edges_within, integral
from smod.solvers.refusals import OutOfReachError

GOAL = 1e-7  # of the equations that are solved on a mesh


def rates(unit: Unit, discount: float = 0.0, goal: float = GOAL) -> Counts:
    """Per unit of operating time. With a discount, the steady rates that have the same present value."""
    with np.errstate(all="ignore"):
        if discount and any(unit.durations):
            return _with_delays(unit, discount)
        if (place := ceaseless(unit)) is not None:
            return _without_pause(unit, place)
        if unit.renews_at_random and not unit.is_kijima and not any(map(is_calendar, unit.lines)):
            return _by_lifetime(unit, discount)
        if not unit.renews_at_random and unit.lines and all(map(_drifts, unit.lines)):
            return _drifting(unit, discount, goal)
        if not discount and phases.has_two_calendars(unit):
            return phases.rates(unit)
        return _by_calendar(unit, pattern(unit, fixed_in_time(unit)), discount, goal)


def priced(amounts: Floats, prices: list[float]) -> list[float]:
    """What is free stays so, however often it happens."""
    return [amount * price if price else 0.0 for amount, price in zip(amounts.tolist(), prices, strict=True)]


def fixed_in_time(unit: Unit) -> Callable[[Line], bool]:
    """Tells the lines whose times no failure moves. Each of them must leave the unit in a known state."""
    if not unit.renews_at_random:
        return lambda line: True
    if services := [line for line in unit.lines if is_calendar(line) and not line.renews]:
        forgets = unit.final.value == math.inf and all(map(is_calendar, unit.lines))
        if not forgets or any(line.factor != 1 for line in services):
            raise OutOfReachError("services run by the calendar, while failures renew the unit at random times")
    return is_calendar


def ceaseless(unit: Unit) -> int | None:
    """The first line that is due at every instant."""
    return next((n for n, line in enumerate(unit.lines) if line.trigger != "after" and not line.value), None)


def _without_pause(unit: Unit, place: int) -> Counts:
    found, line = np.zeros(PLANNED + len(unit.lines)), unit.lines[place]
    if not line.renews and (line.factor != 1 or len(unit.lines) > 1) and (unit.renews_at_random or line.factor <= 1):
        raise OutOfReachError("a service at every instant is mixed with other work")
    found[PLANNED + place] = math.inf
    failures = math.inf if line.factor > 1 else hazards.first_rate(unit.life)
    found[FINAL_FAILURES if unit.final.value == 1 else REPAIRS] = failures
    if periods := [(other.value, n) for n, other in enumerate(unit.lines) if other.renews and not line.renews]:
        found[PLANNED + min(periods)[1]] = 1 / min(periods)[0]
    return Counts(found, 0.0, CLOSED_FORM)


def _by_lifetime(unit: Unit, discount: float) -> Counts:
    life, lines = unit.life, unit.lines
    if unit.perfect == 1 and unit.final.value > 1 and not discount:
        if not lines:
            return Counts(np.array([1 / life.mean, 0.0]), ROUNDING, CLOSED_FORM)
        if isinstance(life, Weibull) and len(lines) == 1 and lines[0].trigger == "age":
            hazard = float(np.power(lines[0].value / life.scale, life.shape))
            length = life.mean * special.gammainc(1 / life.shape, hazard) if hazard > 1e-17 else lines[0].value
            return Counts(np.array([-math.expm1(-hazard), 0, math.exp(-hazard)]) / length, ROUNDING, CLOSED_FORM)
    counts, length, error = Lifetime(unit).whole(discount)
    return Counts(counts / length, error + ROUNDING, QUADRATURE)


def _with_delays(unit: Unit, discount: float) -> Counts:
    """Discounted rates by the clock, where all work renews. Work is paid when it starts, and delays what follows."""
    if unit.perfect < 1 or not all(line.trigger == "age" for line in unit.lines):
        raise OutOfReachError("the model has a discount, and work that takes time without renewing the unit by age")
    if (place := ceaseless(unit)) is None:
        counts, length, error = Lifetime(unit).whole(discount)
    else:
        counts, length, error = np.eye(PLANNED + len(unit.lines))[PLANNED + place], 0.0, 0.0
    repair = sum(effect.probability * _discounted_length(effect.duration, discount) for effect in unit.effects)
    others = [_discounted_length(line.duration, discount) for line in (unit.final, *unit.lines)]
    length += float(counts @ [repair, *others])
    return Counts(counts / length, error + 1e-12, QUADRATURE) if length else _without_pause(unit, place or 0)


def _discounted_length(law: Law, discount: float) -> float:
    if not law.mean:
        return 0.0
    edges = edges_within(50 / discount, hazards.landmarks(law))
    return float(integral(lambda times: (np.exp(-discount * times) * law.survival(times))[None], edges)[0][0])


def _drifts(line: Line) -> bool:
    return is_calendar(line) and not line.renews and line.factor != 1


def _drifting(unit: Unit, discount: float, goal: float) -> Counts:
    """Services that change the hazard, with no replacement to bring it back."""
    line = unit.lines[0]
    if len(unit.lines) > 1 or (discount and unit.is_kijima):
        raise OutOfReachError("services change the hazard for ever")
    found, error, method = _by_calendar(unit, [Stretch(0.0, line.value, 1.0, 0, True)], discount, goal)
    left = -math.expm1(math.log(line.factor) - discount * line.value)
    if found[REPAIRS]:
        found[REPAIRS] = found[REPAIRS] * -math.expm1(-discount * line.value) / left if left > 0 else math.inf
    return Counts(found, error, method)


def _by_calendar(unit: Unit, cycle: list[Stretch], discount: float, goal: float) -> Counts:
    if cycle[-1].line is None and not discount:
        return counting.failure_rate_for_ever(unit, cycle[-1].factor, goal)
    found, error, method = total(unit, cycle, discount, goal)
    length = -math.expm1(-discount * cycle[-1].end) / discount if discount else cycle[-1].end
    return Counts(found / length, error, method)


def total(unit: Unit, stretches: list[Stretch], discount: float, goal: float) -> Counts:
    """The counts over the stretches, with the work that ends each."""
    found, error, method = np.zeros(PLANNED + len(unit.lines)), 0.0, CLOSED_FORM
    # Under minimal repair the failures are in proportion to the factor.
    linear = not (unit.is_kijima or unit.renews_at_random)
    known: dict[tuple[float, float], Counts] = {}
    for stretch in stretches:
        key = (float(f"{stretch.length:.13e}"), 1.0 if linear else stretch.factor)
        if key not in known:
            known[key] = counts = counting.over(unit, stretch.length, key[1], discount, goal)
            error, method = max(error, counts.error), counts.method if stretch.length else method
        if weight := math.exp(-discount * stretch.start) * (stretch.factor if linear else 1):
            found += np.where(known[key].values > 0, weight * known[key].values, 0)
        if stretch.line is not None:
            found[PLANNED + stretch.line] += math.exp(-discount * stretch.end)
    return Counts(found, error + ROUNDING * len(stretches), method)
