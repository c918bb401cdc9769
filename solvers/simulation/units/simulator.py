"""The simulator that the engine for components hands out."""

from __future__ import annotations

import functools
from collections.abc import Sequence

from smod.compiler.plant import compile_plant
from smod.solvers.simulation.budget import Budget, Progress, check_options
from smod.solvers.simulation.simulator import LongRunSimulator
from smod.solvers.simulation.transient import SimulatedTransient, estimate
from smod.solvers.simulation.units.averages import UnitStudy
from smod.solvers.simulation.units.running import PlantRunner
from smod.solvers.simulation.units.transient import samples


class ComponentSimulator(LongRunSimulator):
    def _study(self, seconds: float) -> UnitStudy:
        return UnitStudy(PlantRunner(compile_plant(self._program, self._values), Budget(self._seed, seconds)))

    def transient(
        self, times: Sequence[float], tolerance: float, seconds: float, progress: Progress
    ) -> SimulatedTransient:
        check_options(self._seed, tolerance, seconds)
        study = self._study(seconds)
        return estimate(study, functools.partial(samples, study.plant), times, tolerance, seconds, progress)
