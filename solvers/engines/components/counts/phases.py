"""Minimal repair under two calendars that drift apart: one of services, and one of replacements.

A cycle between replacements depends only on how long the first service in it takes to come.
"""

from __future__ import annotations

import math

import numpy as np

from smod.compiler.laws.law import Floats
from smod.compiler.plant import Component
from smod.solvers.engines.components.schedule import is_calendar, ratio_of
from smod.solvers.engines.components.units import CLOSED_FORM, QUADRATURE, Counts
from smod.solvers.numerics.accuracy import ROUNDING, SAME_INSTANT
from smod.solvers.numerics.quadrature import edges_within, integral

_MOST_CYCLES = 1_000_000  # before the calendars meet. More are as good as never meeting


def has_two_calendars(unit: Component) -> bool:
    if unit.is_kijima or unit.renews_at_random or unit.life.atoms():
        return False
    return [(line.renews, is_calendar(line)) for line in unit.planned] == [(True, True), (False, True)]


def rates(unit: Component) -> Counts:
    period, interval = (line.value for line in unit.planned)
    if ratio := ratio_of(max(period, interval), min(period, interval)):
        cycles = ratio.denominator if period >= interval else ratio.numerator
        if cycles <= _MOST_CYCLES:
            failures, services = _in_cycle(unit, interval * np.arange(1, cycles + 1) / cycles).mean(axis=1)
            return Counts(np.array([failures, 0, 1, services]) / period, 100 * ROUNDING, CLOSED_FORM)
    # The calendars never meet, so the wait for the first service is uniform.
    marks, last = unit.life.landmarks(), period % interval
    edges = edges_within(interval, marks, last - marks, interval + last - marks, np.array([last]))
    failures, error = integral(lambda waits: _in_cycle(unit, waits)[:1], edges)
    counts = np.array([failures[0] / interval / period, 0, 1 / period, 1 / interval])
    return Counts(counts, error + 10 * SAME_INSTANT, QUADRATURE)


def _in_cycle(unit: Component, waits: Floats) -> Floats:
    """The failures and the services."""
    (period, interval), factor = (line.value for line in unit.planned), unit.planned[1].hazard_factor
    services = np.maximum(np.ceil((period * (1 - SAME_INSTANT) - waits) / interval), 0)
    rest = np.where(services > 0, np.maximum(period - waits - (services - 1) * interval, 0), 0)
    whole = np.maximum(services - 1, 0)
    growth = whole if factor == 1 else factor * np.expm1(whole * math.log(factor)) / (factor - 1)
    failures = unit.life.cumulative_hazard(np.minimum(waits, period))
    for weight, ages in ((growth, np.array([interval])), (factor**services, rest)):
        hazard = unit.life.cumulative_hazard(ages)
        failures = failures + np.where((weight > 0) & (hazard > 0), weight * hazard, 0)
    return np.array([failures, services])
