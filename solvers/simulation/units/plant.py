"""All the components of a model together. They meet only in the set-up cost."""

from __future__ import annotations

import itertools
import math

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.laws.law import Fixed
from smod.compiler.program import Program
from smod.solvers.simulation.constants import number
from smod.solvers.simulation.events.running import Budget
from smod.solvers.simulation.events.stepping import ROUNDING
from smod.solvers.simulation.units.history import SETUP, History
from smod.solvers.simulation.units.policy import Policy
from smod.statelang.errors import NoAnswerError

_EVENT_COST, _STEP_COST = 1.5e-7, 1e-4
_SUSPECT_STEPS = 512
_PILOT_STREAM, _PILOT_SIZE = 4, 32
_LEAST_STEPS, _MOST_STEPS, _PILOT_CYCLES = 16, 512, 8


class Plant:
    def __init__(self, program: Program, values: Values, budget: Budget) -> None:
        def rate(term: Term | None, subject: str) -> float:
            return number(term, values, subject, term.span, 0) if term else 0.0

        self.budget = budget
        self.policies = [Policy(component, values) for component in program.components]
        self.setup, self.discount = rate(program.setup_cost, "the set-up cost"), rate(program.discount, "the discount")
        self.zeros = self._zeros()
        self._span = 0.0

    def _zeros(self) -> frozenset[str]:
        """The measures that the text of the model keeps at 0."""
        mortal = [policy for policy in self.policies if policy.life != Fixed(math.inf)]
        jobs = [job for policy in self.policies for job in policy.jobs]
        costs = {
            "cost(preventive)": any(job.cost for job in jobs if job.renews),
            "cost(service)": any(job.cost for job in jobs if not job.renews),
            "cost(corrective)": any(work.cost for policy in mortal for work in policy.corrective),
            "cost(setup)": bool(jobs and self.setup),
        }
        causes = {
            **costs,
            "cost_rate": any(costs.values()),
            "unavailability": any(policy.stops for policy in self.policies),
            **dict.fromkeys(("failure_rate", "corrective_rate"), bool(mortal)),
            "preventive_rate": bool(jobs),
            "inspection_rate": False,
            "outages": bool(mortal) or any(job.duration.mean for job in jobs),
        }
        return frozenset(name for name, cause in causes.items() if not cause)

    def batch_size(self, tolerance: float) -> int:
        return int(min(max(0.8 / tolerance / tolerance, 512), max(4096 // len(self.policies), 256)))

    def start(self, size: int, generator: np.random.Generator) -> list[History]:
        with np.errstate(all="ignore"):
            return [History(policy, size, generator) for policy in self.policies]

    def span(self) -> float:
        """The time in which the slowest unit has a few events, renewals and turns of its calendar."""
        if not self._span:
            self._span = max(map(self._pilot, self.start(_PILOT_SIZE, self.budget.generator(_PILOT_STREAM)))) or 1.0
        return self._span

    def _pilot(self, unit: History) -> float:
        policy, places = unit.policy, np.arange(_PILOT_SIZE)
        period = max((job.values[0] for job in policy.jobs if job.trigger == "every"), default=0)
        for count in range(1, _MOST_STEPS):
            times = unit.upcoming(places)
            places, times = places[times < math.inf], times[times < math.inf]
            if not len(places):
                break
            self._step(unit, places, times)
            cycled = not policy.renews or unit.renewals.mean() >= _PILOT_CYCLES
            if count >= _LEAST_STEPS and cycled and unit.now.mean() >= _PILOT_CYCLES * period:
                break
        return float(np.median(unit.now))

    def advance(self, units: list[History], ends: Floats, *, dates: bool = False) -> None:
        """Through all events up to each replication's time, or up to its date."""
        shared = bool(self.setup) and len(units) > 1
        reached = min(float(unit.now.min()) for unit in units)
        # In slices, so that the stops of all units fit in memory together.
        for count in itertools.count(1):
            limits = np.minimum(ends, reached + (count + 1 / math.pi) * 4 * self.span()) if shared else ends
            self.budget.spend(_STEP_COST)
            for unit in units:
                self.run(unit, limits, dates=dates)
            self._charge_setups(units)
            upcoming = (unit.upcoming(np.arange(len(ends))) + unit.downtime * dates for unit in units)
            if not shared or all((times > ends).all() for times in upcoming):
                return

    def run(self, unit: History, ends: Floats, *, dates: bool, until_failure: bool = False) -> None:
        places, mark = np.arange(len(ends)), unit.now.copy()
        for count in itertools.count(1):
            times = unit.upcoming(places)
            going = (times + unit.downtime[places] if dates else times) <= ends[places]
            if until_failure:
                going &= unit.first_failure[places] == math.inf
            if not going.all():
                places, times = places[going], times[going]
            if not len(places):
                return
            self._step(unit, places, times)
            if until_failure or not self.setup:
                unit.stops.clear()
            elif len(self.policies) == 1:
                self._charge_setups([unit])
            if count % _SUSPECT_STEPS == 0:
                if (times <= mark[places] * (1 + 1e-9)).any():
                    cause = f"time stands still: the failures or services of '{unit.policy.name}' pile up without end"
                    raise NoAnswerError(cause, unit.policy.span, "replace it before its hazard gets so high")
                mark = unit.now.copy()

    def _step(self, unit: History, places: Indices, times: Floats) -> None:
        self.budget.spend(_STEP_COST + _EVENT_COST * len(places))
        self.budget.events += len(places)
        with np.errstate(all="ignore"):
            unit.step(places, times)

    def _charge_setups(self, units: list[History]) -> None:
        """Once for each instant, to the first unit that stops then."""
        stops = [(number, stop) for number, unit in enumerate(units) for stop in unit.stops]
        if not stops:
            return
        owners = np.repeat([number for number, _ in stops], [len(stop.places) for _, stop in stops])
        places, times, weights = (np.concatenate(part) for part in zip(*(stop for _, stop in stops), strict=True))
        paying = np.arange(len(places))
        if len(units) > 1:
            # Each replication's times are laid in a stretch of their own, so that one sort does.
            line = places + times / (2 * times.max() or 1)
            order = line.argsort()
            paying = np.minimum.reduceat(order, (np.diff(line[order], prepend=-1) > ROUNDING).nonzero()[0])
        size = len(units[0].now)
        totals = np.bincount(owners[paying] * size + places[paying], weights[paying], len(units) * size)
        for unit, total in zip(units, totals.reshape(-1, size), strict=True):
            unit.tallies[SETUP] += self.setup * total
            unit.stops.clear()
