"""The reliability of a mission, from draws of the wear that each part gains during it."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from smod.compiler.components import MissionTerm, Structure
from smod.compiler.expressions.arrays import Mask
from smod.compiler.expressions.values import Values
from smod.compiler.expressions.wear_terms import WearTerm
from smod.compiler.mission import compile_mission
from smod.compiler.wear.encoding import Line
from smod.compiler.wear.process import WearProcess
from smod.compiler.wear.registry import family_named
from smod.solvers.simulation.budget import Budget
from smod.solvers.simulation.statistics import Estimate, Moments
from smod.solvers.simulation.wear.growth import Schedule

_STREAM = 6
BLOCK = 1 << 16  # missions drawn at once

Actions = Mapping[str, str | None]  # by the name of the part


class MissionSampler:
    """The parts as they leave the break, to be sent on the same mission again and again."""

    def __init__(self, written: MissionTerm, values: Values, actions: Actions) -> None:
        parts, self._structure, length, _ = compile_mission(written, values)
        self._taken = [part.action(actions.get(part.name)) for part in parts]
        pairs = zip(parts, self._taken, strict=True)
        self._parts = [(_increments(part.wear, taken.age, length, values), taken.margin) for part, taken in pairs]

    @np.errstate(all="ignore")
    def outcomes(self, stream: int, blocks: int, budget: Budget) -> Moments:
        """The shares of missions that succeed, and that fail."""
        generator, pooled = budget.generator(_STREAM, stream), None
        for _ in range(blocks):
            lasting = [
                sum((increment.draw(generator) for increment in increments), np.zeros(BLOCK)) < margin
                for increments, margin in self._parts
            ]
            working = _works(self._structure, lasting)
            pooled = Moments.of(np.array([working, ~working], float)).merged(pooled)
            budget.events += BLOCK * len(self._parts)
        assert pooled
        return pooled

    def estimates(self, pooled: Moments) -> dict[str, Estimate]:
        """The cost and the mean duration are sums, with no error."""
        sums = {name: Estimate(math.fsum(getattr(work, name) for work in self._taken)) for name in ("cost", "duration")}
        # The rarer outcome sets the interval, which has a width even if that outcome was never seen.
        lost = pooled.means[1] < 0.5
        rarer = pooled.estimate(int(lost))
        rarer = rarer._replace(error=rarer.error or 1 / rarer.size)
        return {"reliability": rarer._replace(value=1 - rarer.value, complement=True) if lost else rarer, **sums}


Sortie = MissionSampler


def _increments(wear: WearTerm, age: float, length: float, values: Values) -> list[WearProcess]:
    """For a block of missions, over each of the periods in which the scale stays the same."""
    schedule = Schedule(wear, Line.of_ages(values))
    ages, end = [age], age + length
    while ages[-1] < end:
        ages.append(min(float(schedule.limit(np.array(ages[-1:]), end)[0]), end))
    moments = np.diff(schedule.gathered(np.array(ages))).T
    return [family_named(wear.family)(*np.broadcast_to(pair[:, None], (2, BLOCK))) for pair in moments]


def _works(member: Structure | int, parts: list[Mask]) -> Mask:
    if not isinstance(member, Structure):
        return parts[member]
    return np.asarray(np.sum([_works(inner, parts) for inner in member.members], axis=0) >= member.needed)
