"""The expected work on a unit over a stretch of the calendar, from a virtual age of 0."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smod.compiler.laws.law import Fixed, Floats, Law
from smod.solvers.engines.components import hazards
from smod.solvers.engines.components.counts import virtual_age, volterra
from smod.solvers.engines.components.counts.lifetimes import Lifetime
from smod.solvers.engines.components.schedule import SAME_INSTANT, is_calendar
from smod.solvers.engines.components.units import PLANNED, REPAIRS, Unit
from smod.solvers.numerics.quadrature import edges_within, gauss, integral
from smod.solvers.refusals import OutOfReachError

CLOSED_FORM, QUADRATURE, RENEWAL = "closed form", "quadrature", "renewal equation"
VIRTUAL_AGE = "equation of the virtual age"
ROUNDING = 1e-14
_RARE = 1e-14
_MOST_KINKS = 100
_ATOMS = "the life has fixed times, and the policy is neither age nor block replacement"
_FORGOTTEN = 150  # discounting by exp(-150) outweighs any growth of the hazard


class Counts(NamedTuple):
    values: Floats  # by the places that `units` names
    error: float
    method: str


def over(unit: Unit, time: float, factor: float, discount: float, goal: float) -> Counts:
    """The failures, discounted, and any planned work that a failure can put off."""
    found = np.zeros(PLANNED + len(unit.lines))
    if not time or unit.life.mean == math.inf:
        return Counts(found, 0.0, CLOSED_FORM)
    time = min(time, _FORGOTTEN / discount) if discount else time
    by_calendar = unit.final.value == math.inf and all(map(is_calendar, unit.lines))
    if hazards.has_atoms(unit.life):
        if not by_calendar or unit.perfect < 1 or not all(isinstance(law, Fixed) for _, law in unit.life.components()):
            raise OutOfReachError(_ATOMS)
        found[REPAIRS] = _discrete_renewals(unit.life, time, discount)
        return Counts(found, 100 * ROUNDING, CLOSED_FORM)
    # Where a second failure is out of sight, the kind of repair does not matter.
    if by_calendar and factor * hazards.cumulative(unit.life, np.array([time]))[0] < _RARE:
        return _minimal(unit, time, factor, discount)
    if unit.is_kijima:
        return _kijima(unit, time, factor, discount, goal)
    if unit.renews_at_random:
        return refined(lambda level: _renewals(unit, time, discount, level), len(volterra.LEVELS), goal, RENEWAL)
    return _minimal(unit, time, factor, discount)


def _discrete_renewals(life: Law, time: float, discount: float) -> float:
    """Follows the law of the time of each failure in turn. One at the very end comes before the planned work."""
    chances, lives = np.array([(chance, law.mean) for chance, law in life.components()]).T
    found, work, times, masses = 0.0, 0, np.zeros(1), np.ones(1)
    if len(lives) == 1 and not discount:
        return float(np.floor(time * (1 + SAME_INSTANT) / lives[0]))
    while len(times):
        if (work := work + 500 + len(times) * len(lives)) > 5_000_000:
            raise OutOfReachError("the times of the life law add up in too many ways")
        sums = np.add.outer(times, lives).ravel()
        order = sums.argsort()[: np.count_nonzero(sums <= time * (1 + SAME_INSTANT))]
        distinct = np.diff(sums[order], prepend=0) > SAME_INSTANT * sums[order]
        times = sums[order][distinct]
        masses = np.bincount(distinct.cumsum() - 1, np.outer(masses, chances).ravel()[order]).astype(float)
        found += float(masses @ np.exp(-discount * times))
    return found


def _minimal(unit: Unit, time: float, factor: float, discount: float) -> Counts:
    found = np.zeros(PLANNED + len(unit.lines))
    found[REPAIRS], error = factor * hazards.cumulative(unit.life, np.array([time]))[0], ROUNDING
    if discount and found[REPAIRS] < math.inf:
        edges = edges_within(time, hazards.landmarks(unit.life), _discount_marks(discount))
        earlier, error = integral(lambda t: (np.exp(-discount * t) * hazards.cumulative(unit.life, t))[None], edges)
        found[REPAIRS] = math.exp(-discount * time) * found[REPAIRS] + factor * discount * earlier[0]
    return Counts(found, error + ROUNDING, QUADRATURE if discount else CLOSED_FORM)


def failure_rate_for_ever(unit: Unit, factor: float, goal: float) -> Counts:
    """The rates in the long run of a unit that is only ever repaired."""
    if hazards.has_atoms(unit.life):
        raise OutOfReachError(_ATOMS)
    if unit.is_kijima and not any(effect.of_last_run for effect in unit.effects):
        return _kijima(unit, math.inf, factor, 0.0, goal)
    if unit.is_kijima:
        _check_kijima(unit)
        _one_share(unit)
    found = np.zeros(PLANNED + len(unit.lines))
    found[REPAIRS] = factor * hazards.last_rate(unit.life)
    return Counts(found, ROUNDING, CLOSED_FORM)


def refined(solve: Callable[[int], Floats], levels: int, goal: float, method: str) -> Counts:
    """Finer and finer until two solutions agree. Their difference is the error of the coarser one."""
    found, error = solve(0), math.inf
    for level in range(1, levels):
        coarse, found = found, solve(level)
        error = float(np.where(found == coarse, 0, np.abs(found - coarse) / np.abs(found)).max())
        if error <= goal:
            break
    return Counts(found, max(error, 1e-12) if error == error else math.inf, method)


def _discount_marks(discount: float) -> Floats:
    return np.arange(1.0, 50, 4) / discount if discount else np.zeros(0)


def _one_share(unit: Unit) -> float:
    shares = {(effect.kept, effect.of_last_run) for effect in unit.effects}
    if len(shares) > 1 or not unit.effects[0].kept:
        raise OutOfReachError("a repair of Kijima I is one of several branches")
    return unit.effects[0].kept


def _check_kijima(unit: Unit) -> None:
    if unit.final.value < math.inf or (unit.perfect and not all(map(is_calendar, unit.lines))):
        raise OutOfReachError("Kijima's repairs are mixed with renewals at failures")
    if any(line.trigger == "hazard" for line in unit.lines):
        raise OutOfReachError("under Kijima's repairs the hazard reaches its limit at a random time")


def _kijima(unit: Unit, time: float, factor: float, discount: float, goal: float) -> Counts:
    _check_kijima(unit)
    only_repairs: Floats = np.eye(PLANNED + len(unit.lines))[REPAIRS]
    if any(effect.of_last_run for effect in unit.effects):
        kept, marks = _one_share(unit), _discount_marks(discount)
        if hazards.cumulative(unit.life, np.array([kept * time]))[0] == math.inf:
            raise OutOfReachError("the number of failures is beyond the range of floating point")

        def first_kind(level: int) -> Floats:
            density = _kijima_density(unit.life, factor, kept, level)
            return only_repairs * density.weighed(lambda times: np.exp(-discount * times)[None], time, marks)

        return refined(first_kind, len(volterra.LEVELS), goal, RENEWAL)
    shares = tuple((effect.probability, effect.kept) for effect in unit.effects)
    hazard = factor * hazards.cumulative(unit.life, np.array([time]))[0]

    def second_kind(level: int) -> Floats:
        found = virtual_age.failures(unit.life, factor, shares, time, discount, level)
        if hazard < 0.1:
            # Rare failures differ little from those under minimal repair, and the errors of the mesh cancel.
            found -= virtual_age.failures(unit.life, factor, ((1.0, 1.0),), time, discount, level)
            found += _minimal(unit, time, factor, discount).values[REPAIRS]
        return only_repairs * found

    return refined(second_kind, len(virtual_age.LEVELS), goal, VIRTUAL_AGE)


@functools.lru_cache(maxsize=256)
def _kijima_density(life: Law, factor: float, kept: float, level: int) -> volterra.Density:
    """After a repair at time s, the virtual age is `kept` times s."""
    marks, kinks = hazards.landmarks(life), np.array(hazards.kinks(life))
    marks = marks * min(1.0, factor**-0.5)

    def runs(time: float) -> Floats:
        ages = np.array([kept * time, time])
        typical = min(1 / (factor * float(np.nan_to_num(hazards.rate(life, ages)).max()) + 1e-300), time)
        at_kinks = np.concatenate([(kinks - kept * time) / (1 - kept), time - kinks / kept])
        shortest = max(min(typical, kept * time) / 8, 1e-60 * time)
        ladder = shortest * 2.0 ** np.arange(60)
        return np.concatenate([marks, ladder, at_kinks])

    kernel = volterra.Kernel(
        lambda times: -np.expm1(-factor * hazards.cumulative(life, times)),
        lambda starts, lengths: np.exp(-factor * hazards.gained(life, kept * starts, lengths)),
        runs,
        marks,
        kinks,
    )
    return volterra.Density(kernel, level)


def _renewals(unit: Unit, time: float, discount: float, level: int) -> Floats:
    # The calendar does not change the density, so a search over the period solves for it once.
    lines = tuple(line._replace(values=(math.inf,)) if is_calendar(line) else line for line in unit.lines)
    horizon = unit.life.mean * 4.0 ** math.ceil(math.log(time / unit.life.mean, 4) + 1e-9)
    horizon = math.inf if all(map(is_calendar, lines)) else horizon
    lifetime, density = _renewal_density(unit._replace(lines=lines), horizon, level)
    if np.count_nonzero(lifetime.kinks() < time) > _MOST_KINKS:
        raise OutOfReachError(f"the renewal equation would span more than {_MOST_KINKS} age limits or services")
    marks = np.concatenate([time - lifetime.marks(), _discount_marks(discount)])

    def in_first_lifetime(times: Floats) -> Floats:
        found = lifetime.counts(times, discount)
        found[:PLANNED] = np.exp(-discount * times) * lifetime.failures(times)
        if discount:
            found[:PLANNED] += discount * _running_integral(lifetime, times, discount)
        return found

    later = density.weighed(lambda starts: np.exp(-discount * starts) * in_first_lifetime(time - starts), time, marks)
    return np.asarray(in_first_lifetime(np.array([time]))[:, 0] + later)


def _running_integral(lifetime: Lifetime, times: Floats, discount: float) -> Floats:
    """The discounted integral of the failures up to each time."""
    edges = np.union1d(times, edges_within(times.max(), lifetime.marks(), _discount_marks(discount)))
    nodes, weights = gauss(12)
    inner = (edges[:-1, None] + np.diff(edges)[:, None] * nodes).ravel()
    parts = (np.exp(-discount * inner) * lifetime.failures(inner)).reshape(PLANNED, -1, 12) @ weights * np.diff(edges)
    return np.asarray(np.pad(parts.cumsum(axis=1), ((0, 0), (1, 0)))[:, edges.searchsorted(times)])


@functools.lru_cache(maxsize=256)
def _renewal_density(unit: Unit, horizon: float, level: int) -> tuple[Lifetime, volterra.Density]:
    lifetime = Lifetime(unit, horizon)
    marks = lifetime.marks()
    runs = edges_within(lifetime.end(), marks, marks[-1] * 1.5 ** np.arange(12), ratio=3)
    kernel = volterra.Kernel(
        lifetime.renewed, lambda _, lengths: lifetime.survival(lengths), lambda _: runs, marks, lifetime.kinks()
    )
    return lifetime, volterra.Density(kernel, level)
