"""Minimal repair under two calendars that drift apart: one of services, and one of replacements.

A cycle between replacements depends only on how long the first service in it takes to come.
"""

from __future__ import annotations

import math

import numpy as np

from smod.compiler.laws.law import Floats
from smod.solvers.engines.components import hazards
from smod.solvers.engines.components.counts.counting import CLOSED_FORM, QUADRATURE, ROUNDING, Counts
from smod.solvers.engines.components.schedule import SAME_INSTANT, is_calendar, ratio_of
from smod.solvers.engines.components.units import Unit
from smod.solvers.numerics.quadrature import edges_within, integral


def has_two_calendars(unit: Unit) -> bool:
    if unit.is_kijima or unit.renews_at_random or hazards.has_atoms(unit.life):
        return False
    return [(line.renews, is_calendar(line)) for line in unit.lines] == [(True, True), (False, True)]


def rates(unit: Unit) -> Counts:
    period, interval = (line.value for line in unit.lines)
    if ratio := ratio_of(max(period, interval), min(period, interval)):
        cycles = ratio.denominator if period >= interval else ratio.numerator
        if cycles <= 1_000_000:
            failures, services = _in_cycle(unit, interval * np.arange(1, cycles + 1) / cycles).mean(axis=1)
            return Counts(np.array([failures, 0, 1, services]) / period, 100 * ROUNDING, CLOSED_FORM)
    # The calendars never meet, so the wait for the first service is uniform.
    marks, last = hazards.landmarks(unit.life), period % interval
    edges = edges_within(interval, marks, last - marks, interval + last - marks, np.array([last]))
    failures, error = integral(lambda waits: _in_cycle(unit, waits)[:1], edges)
    found = np.array([failures[0] / interval / period, 0, 1 / period, 1 / interval])
    return Counts(found, error + 10 * SAME_INSTANT, QUADRATURE)


def _in_cycle(unit: Unit, waits: Floats) -> Floats:
    """The failures and the services."""
    (period, interval), factor = (line.value for line in unit.lines), unit.lines[1].factor
    services = np.maximum(np.ceil((period * (1 - SAME_INSTANT) - waits) / interval), 0)
    rest = np.where(services > 0, np.maximum(period - waits - (services - 1) * interval, 0), 0)
    whole = np.maximum(services - 1, 0)
    growth = whole if factor == 1 else factor * np.expm1(whole * math.log(factor)) / (factor - 1)
    failures = hazards.cumulative(unit.life, np.minimum(waits, period))
    for weight, ages in ((growth, np.array([interval])), (factor**services, rest)):
        hazard = hazards.cumulative(unit.life, ages)
        failures = failures + np.where((weight > 0) & (hazard > 0), weight * hazard, 0)
    return np.array([failures, services])
