"""Which of several clocks, drawn at one instant, ends first."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smod.compiler.laws.law import Law
from smod.solvers.engines.states.time_rules import Winner
from smod.solvers.numerics.accuracy import SAME_INSTANT


class Finish(NamedTuple):
    clock: int  # its place among the laws
    chance: Any
    law: Law  # of its time, given that it wins


def race(laws: Sequence[Law]) -> list[Finish]:
    """Of clocks that end at the same instant, the earlier in the list wins."""
    if len(laws) == 1:
        return [Finish(0, 1, laws[0])]
    finishes = []
    for place, law in enumerate(laws):
        rivals = (*laws[:place], *laws[place + 1 :])
        for share, part in law.components():
            if part.is_fixed:
                instants = part.mean * np.where(np.arange(len(rivals)) < place, 1 + SAME_INSTANT, 1 - SAME_INSTANT)
                outlasting = (
                    1.0 if time == 0 and number >= place else float(rival.survival(np.array([time]))[0])
                    for number, (rival, time) in enumerate(zip(rivals, instants, strict=True))
                )
                finishes.append(Finish(place, share * math.prod(outlasting), part))
            else:
                winner = Winner(part, rivals)
                finishes.append(Finish(place, share * winner.chance, winner))
    return [finish for finish in finishes if finish.chance > 0]
