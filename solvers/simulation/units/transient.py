"""What components have done by given dates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from smod.compiler.expressions.arrays import Floats, Mask
from smod.solvers.simulation.budget import ROUNDING
from smod.solvers.simulation.units.history import FAILURES, PREVENTIVE
from smod.solvers.simulation.units.running import PlantRunner


def samples(plant: PlantRunner, dates: list[float], size: int, generator: np.random.Generator) -> Iterator[Floats]:
    """At each date, a row for each measure of a transient, and one for a cost of watching that units never have."""
    units, lost, before = plant.start(size, generator), np.zeros(size), 0.0
    for unit in units:
        unit.discount = plant.discount
    stopping = [unit for unit in units if unit.component.has_downtime]

    def work_left(ends: Floats) -> Floats:
        plant.advance(units, ends, dates=True)
        return np.array([np.maximum(unit.now + unit.downtime - ends, 0) for unit in stopping]).reshape(-1, size)

    for date in dates:
        end = date * (1 + ROUNDING)
        if len(stopping) > 1:  # their stops may overlap, so a look at a uniform date stands for the whole span
            lost += (end - before) * work_left(generator.uniform(before, end, size)).any(axis=0)
        left = work_left(np.full(size, end))
        if len(stopping) == 1:
            lost = stopping[0].downtime - left[0]
        up: Mask = np.logical_and.reduce(left == 0, axis=0)
        tallies, before = np.sum([unit.tallies for unit in units], axis=0), end
        failures, cost = tallies[FAILURES], tallies[PREVENTIVE:].sum(axis=0)
        yield np.vstack([failures == 0, up, ~up, 1 - lost / end if end else up, failures, cost, np.zeros(size)])
