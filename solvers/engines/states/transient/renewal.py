"""A system with clocks, in time: the atoms exactly, and the rest on grids that are halved until they agree."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import connected_components

from smod.compiler.expressions.arrays import Floats, Mask
from smod.compiler.laws.families import Uniform
from smod.solvers.engines.states.transient import atoms, curves, galerkin
from smod.solvers.engines.states.transient.curves import Estimate
from smod.solvers.engines.states.transient.reduction import Reduced
from smod.solvers.engines.states.transient.sojourns import Sojourn, sojourns
from smod.solvers.refusals import OutOfReachError

_FEWEST_CELLS = 4  # before a time that is asked for
_MOST_PARTS = 20_000  # into which the longest fixed time is cut to align the grid with the others
DECAYED = 1e-20  # below this, the chance of being up is right to an absolute error only


def solve(system: Reduced, times: Floats, tolerance: float, progress: Callable[[str], None]) -> Estimate:
    latest = float(times.max()) or 1.0
    start, stays = sojourns(system, float(times[times > 0].min(initial=latest)), latest, progress)
    progress("following the fixed times")
    instants = atoms.atoms(start, stays, float(times.max()))
    values = np.tile(system.earned_at_start, (len(times), 1))
    for own, stay in zip(instants, stays, strict=True):
        values += atoms.earned(own, stay, times)
    error = max((stay.error for stay in stays), default=0) + 2e-16 * sum(len(own.times) for own in instants)
    if not any(stay.density for stay in stays):
        return Estimate(values, error, "period by period, with no grid")
    if error > tolerance / 2:
        raise OutOfReachError(f"the relative error cannot go below {2 * error:.1g}")
    pending, worst = np.flatnonzero(times > 0), 0.0
    unit, cycle = _unit(stays), _cycle(stays)
    recurrent = _recurrent(stays, latest) & (not system.mortal)
    width = math.inf
    # The latest three answers. Two could agree by chance where a kink lies inside a cell.
    answers = np.full((3, *values.shape), np.nan)
    while len(pending):
        widest = min(float(times[pending].max()) / _FEWEST_CELLS, cycle, width / 2)
        width = math.ldexp(unit, math.floor(math.log2(widest / unit) + 1e-9))
        rows = pending[times[pending] >= _FEWEST_CELLS * width * (1 - 1e-6)]
        progress(f"renewal equation: cells of {width:.3g}, {len(pending):,} times to go")
        answers[:-1, rows] = answers[1:, rows]
        spread, steps = galerkin.spread(stays, instants, recurrent, times[rows], width)
        answers[-1, rows] = values[rows] + spread
        errors = _errors(answers[:, rows])
        done = errors <= tolerance / 2
        values[rows[done]] = answers[-1, rows[done]]
        worst = max(worst, float(errors[done].max(initial=0)) + 1e-15 * steps)
        pending = np.setdiff1d(pending, rows[done])
    return Estimate(values, error + worst, "renewal equation on refined grids")


def _errors(answers: Floats) -> Floats:
    """For each time. It is NaN until three grids have been tried."""
    scale = np.abs(answers[-1]) + 1e-250
    scale[:, curves.UP] += DECAYED
    scale[:, [curves.CHARGES, curves.CREDITS]] = scale[:, [curves.CHARGES, curves.CREDITS]].sum(axis=1, keepdims=True)
    earlier, later = np.abs(np.diff(answers, axis=0))
    return np.asarray((np.maximum(later, earlier / 8) / scale).max(axis=1))


def _recurrent(stays: Sequence[Sojourn], latest: float) -> Mask:
    """The regeneration points to which the system is sure to come back."""
    links = np.zeros((len(stays), len(stays)), np.int8)
    for point, stay in enumerate(stays):
        links[point, stay.targets] = 1
    classes = connected_components(links, connection="strong")[1]
    leaving = ((links > 0) & (classes[:, None] != classes)).any(axis=1)
    leaving |= [stay.earned.edges[-1] > latest for stay in stays]
    return ~np.isin(classes, classes[leaving])


def _unit(stays: Sequence[Sojourn]) -> float:
    """A time that divides as many as it can of those at which a density may jump, the longest first."""
    marks = {stay.law.mean for stay in stays if stay.on_expiry is not None}
    marks |= {end for stay in stays if isinstance(stay.law, Uniform) for end in (stay.law.low, stay.law.high) if end}
    fractions = [atoms.simplest(mark) for mark in sorted(marks, reverse=True)]
    unit = fractions[0] if fractions else Fraction(1)
    for fraction in fractions[1:]:
        finer = unit / (fraction / unit).denominator
        if finer * _MOST_PARTS >= fractions[0]:
            unit = finer
    return float(unit)


def _cycle(stays: Sequence[Sojourn]) -> float:
    """The widest cell to start from. Grids coarser than a saw-tooth would agree with each other on its mean."""
    medians = [_median(stay) for stay in stays]
    # The shortest time t such that the sojourns no longer than t can follow each other for ever.
    for limit in sorted({median for median in medians if 0 < median < math.inf}):
        looping = {point for point, median in enumerate(medians) if median <= limit}
        while stuck := {point for point in looping if looping.isdisjoint(stays[point].targets.tolist())}:
            looping -= stuck
        if looping:
            return limit
    return math.inf


def _median(stay: Sojourn) -> float:
    """Of the clock, or if none runs, roughly that of the time to the next regeneration."""
    if stay.law.mean == math.inf and stay.density:
        masses = (stay.density.series[:, 0].sum(axis=1) * np.diff(stay.density.edges)).cumsum()
        return float(stay.density.edges[np.searchsorted(masses, masses[-1] / 2) + 1])
    return float(stay.law.quantile(np.array([0.5]))[0])
