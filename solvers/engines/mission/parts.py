"""What each action on each part costs, how long it takes, and the part's chance to last the mission."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from smod.compiler.components import Structure
from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.scalars import Scalar
from smod.compiler.expressions.values import Values
from smod.compiler.mission import Mission
from smod.solvers.engines.mission.dominance import Plans
from smod.solvers.engines.mission.survival import reliabilities
from smod.statelang.errors import NoAnswerError
from smod.statelang.source import Span


class System(NamedTuple):
    mission: Mission
    options: tuple[Plans, ...]  # for each part, a row for each action; costs and durations are counted in ticks
    cost_ticks: float  # to one unit; whole numbers of ticks add up without rounding
    duration_ticks: float
    spare: tuple[int, ...]  # the parts that the structure leaves out
    error: float
    notes: tuple[str, ...]


def read_system(mission: Mission, values: Values) -> System:
    chances, errors = zip(*(reliabilities(part, mission.length, values) for part in mission.parts), strict=True)
    costs = [[action.cost for action in part.actions] for part in mission.parts]
    durations = [[action.duration for action in part.actions] for part in mission.parts]
    notes = []
    if any(action.has_random_duration for part in mission.parts for action in part.actions):
        notes.append("A random duration counts through its mean.")
    if spare := tuple(sorted(set(range(len(mission.parts))) - _places(mission))):
        names, them = ", ".join(mission.parts[place].name for place in spare), "them" if spare[1:] else "it"
        notes.append(f"The structure leaves out {names}, so the mission does not depend on {them}.")
    (cost_rows, cost_ticks), (duration_rows, duration_ticks) = _in_ticks(costs), _in_ticks(durations)
    options = tuple(map(Plans, cost_rows, duration_rows, (column[:, None] for column in chances)))
    return System(mission, options, cost_ticks, duration_ticks, spare, sum(errors), tuple(notes))


def _places(mission: Mission) -> set[int]:
    def within(structure: Structure) -> Iterator[tuple[int, Span]]:
        for member in structure.members:
            yield from within(member) if isinstance(member, Structure) else [(member, structure.span)]

    places = set()
    for place, span in within(mission.structure):
        if place in places:
            name = mission.parts[place].name
            cause = f"'{name}' is in the structure twice, so its branches do not fail independently"
            fix = "name each part once: parallel(series(a, b), series(a, c)) is series(a, parallel(b, c))"
            raise NoAnswerError(cause, span, f"{fix}; or use 'smod simulate'")
        places.add(place)
    return places


def _in_ticks(rows: list[list[Scalar]]) -> tuple[list[Floats], float]:
    exact = [[Fraction(f"{v:.15g}") if isinstance(v, float) else Fraction(v) for v in row] for row in rows]
    ticks = math.lcm(*(value.denominator for row in exact for value in row))
    if max(sum(map(max, exact)), 1) * ticks > 2**53:
        return [np.array(row, float) for row in rows], 1.0
    return [np.array([value * ticks for value in row], float) for row in exact], float(ticks)
