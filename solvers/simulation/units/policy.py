"""One component in numbers, and the draws that its life law gives."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from smod.compiler.components import Component, Planned
from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.values import Values
from smod.compiler.laws.building import SUM_TOLERANCE
from smod.compiler.laws.families import Lognormal, Weibull
from smod.compiler.laws.law import Fixed, Law
from smod.solvers.simulation.constants import duration, law, number
from smod.statelang.errors import InputError, NoAnswerError
from smod.statelang.source import Span


class Mending(NamedTuple):
    """One branch of the repair."""

    probability: float
    effect: str
    kept: float
    cost: float
    duration: Law


class Job(NamedTuple):
    """A `replace` or `service` line."""

    renews: bool
    trigger: str
    values: Floats  # for a service `after`, the times since new, and then infinity
    cost: float
    duration: Law
    factor: float
    span: Span


class Policy:
    def __init__(self, component: Component, values: Values) -> None:
        self.name, self.span = component.name, component.span
        self.life = law(component.life, values, "the life")
        self.repairs = [mending for mending in _repairs(component, values) if mending.probability]
        lines = [*((True, line) for line in component.replacements), *((False, line) for line in component.services)]
        jobs = [job for renews, line in lines if (job := _job(line, renews, values)).values[0] < math.inf]
        self.jobs = [job for job in jobs if job.trigger != "failure"]  # in their order at one instant
        counted = (job for job in jobs if job.trigger == "failure")
        self.last_failure = min(counted, key=lambda job: job.values[0], default=None)
        self.corrective: list[Mending | Job] = [*self.repairs, *filter(None, [self.last_failure])]
        self.stops = any(work.duration.mean for work in (*self.corrective, *self.jobs))
        self.renews = any(job.renews for job in jobs) or any(mending.effect == "perfect" for mending in self.repairs)

    def failure_ages(self, generator: np.random.Generator, ages: Floats, factors: Floats) -> Floats:
        """The virtual age at the next failure: where the hazard, times the factor, has summed to an exponential."""
        life = self.life
        if life.mean == math.inf and isinstance(life, Fixed):
            return np.full(len(ages), math.inf)
        if not ages.any() and (factors == 1).all():
            return life.sample(generator, len(ages))
        hazards = generator.standard_exponential(len(ages)) / factors
        if isinstance(life, Weibull):
            found = life.scale * ((ages / life.scale) ** life.shape + hazards) ** (1 / life.shape)
        elif isinstance(life, Lognormal):
            logarithms = special.log_ndtr((life.mu - np.log(ages)) / life.sigma) - hazards
            found = np.exp(life.mu - life.sigma * special.ndtri_exp(logarithms))
        else:
            survivals = life.survival(ages)
            if not survivals.all():
                cause = f"'{self.name}' is repaired to an age of {ages[survivals.argmin()]:g}, which no unit outlives"
                raise NoAnswerError(cause, self.span, "replace it sooner, or let the repair take back more of its age")
            found = life.upper_quantile(np.maximum(survivals * np.exp(-hazards), 5e-324))
        return np.where(factors > 0, np.maximum(found, ages), math.inf)

    def ages_at_hazard(self, limits: Floats) -> Floats:
        """The first virtual age at which the hazard of the life law is at each limit."""
        life = self.life
        if isinstance(life, Weibull):
            ratios = limits * life.scale / life.shape
            if life.shape > 1:
                return life.scale * ratios ** (1 / (life.shape - 1))
            return np.where(((ratios <= 1) | (life.shape < 1)) & (limits < math.inf), 0, math.inf)
        ages, hazards = self._highest_hazards
        return np.interp(limits, hazards, ages, right=math.inf) if len(ages) else np.full(len(limits), math.inf)

    @functools.cached_property
    def _highest_hazards(self) -> tuple[Floats, Floats]:
        """Ages, and the highest hazard up to each, from the slopes of the cumulative hazard."""
        sums = np.geomspace(1e-12, 600, 40_000)
        early = sums < 1
        ages = np.append(self.life.quantile(-np.expm1(-sums[early])), self.life.upper_quantile(np.exp(-sums[~early])))
        apart = np.diff(ages) > 1e-10 * ages[1:]
        return ((ages[1:] + ages[:-1]) / 2)[apart], np.maximum.accumulate(np.diff(sums)[apart] / np.diff(ages)[apart])


def _repairs(component: Component, values: Values) -> list[Mending]:
    found = []
    for repair in component.repairs:
        share = number(repair.probability, values, "the probability", repair.span, -SUM_TOLERANCE, 1 + SUM_TOLERANCE)
        kept = number(repair.kept, values, f"q of {repair.effect}", repair.span, 0)
        cost = number(repair.cost, values, "the cost", repair.span)
        effect = repair.effect if kept else "perfect"
        found.append(Mending(max(share, 0), effect, kept, cost, duration(repair.duration, values)))
    if abs((total := sum(mending.probability for mending in found)) - 1) > SUM_TOLERANCE:
        fix = "write the last branch as 'else: ...' to give it the rest"
        raise InputError(f"the probabilities sum to {total:.10g}, not 1", component.repairs[0].span, fix)
    return found


def _job(line: Planned, renews: bool, values: Values) -> Job:
    subject = {"failure": "the number of the failure", "hazard": "the limit", "age": "the age"}
    found: Any = [
        number(term, values, subject.get(line.trigger, "the interval"), line.span, 0, math.inf) for term in line.values
    ]
    if line.trigger == "failure" and (found[0] < 1 or found[0] % 1 > 0):
        raise InputError(f"the number of the failure is {found[0]:g}", line.span, "give a whole number from 1")
    if line.trigger == "after":
        found = np.append(np.cumsum(found), math.inf)
    elif not found[0]:
        raise NoAnswerError("time stands still: this work is due again at once", line.span, "give a value above 0")
    cost = number(line.cost, values, "the cost", line.span)
    factor = number(line.hazard_factor, values, "the factor on the hazard", line.span, 0)
    return Job(renews, line.trigger, np.array(found), cost, duration(line.duration, values), factor, line.span)
