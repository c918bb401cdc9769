"""What a lumped space says of the full one: how many states it has, and which rules apply in it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smod.compiler.expressions.arrays import Indices, Mask
from smod.compiler.process import Process
from smod.compiler.program import Program
from smod.compiler.space import diagnosis
from smod.compiler.space.exploration import Space, TooManyStatesError, explore
from smod.compiler.space.numbering import Numbering
from smod.compiler.space.orbits import Group
from smod.compiler.space.successors import RUNNING

_MOST_LISTED = 50_000  # states that are explored only to be counted
_MOST_NAMED = 4  # groups, and runs of units in each


class Census(NamedTuple):
    sizes: NDArray[Any] | None  # for each class, its reachable states in the full model; None if that is not known
    note: str

    def count(self, classes: Indices) -> int:
        """The states that these stand for or, failing that, the classes themselves."""
        if self.sizes is None:
            return len(classes)
        return int(np.bincount(classes, minlength=len(self.sizes)).astype(object) @ self.sizes)


def census(process: Process) -> Census:
    space = process.space
    assert space.lumping
    every_order = space.lumping.class_sizes(space.keys)
    sizes = every_order if _reaches_every_order(space, every_order == 1) else _one_by_one(process)
    groups = _shortened([_named(space.program, group) for group in space.lumping.groups], "; ")
    classes = np.count_nonzero(space.roles == RUNNING)
    counted = f"{classes:,} class{'' if classes == 1 else 'es'} of states"
    note = f"Interchangeable units ({groups}) were lumped, exactly, into {counted}."
    if sizes is None:
        note += " The states are too many to list, so each class is counted as one."
    return Census(sizes, note)


def _reaches_every_order(space: Space, whole: Mask) -> bool:
    """A class of one state is reached whole, and so is any to which even-handed rules lead from a whole one."""
    assert space.lumping
    rules = (rule for rule in range(len(space.arrows)) if rule not in space.lumping.partial)
    return bool(diagnosis.reach(whole, *diagnosis.moves_of(space, rules)).all())


def _one_by_one(process: Process) -> NDArray[Any] | None:
    """Where a rule or the initial state favours a unit, only the full space shows which orders occur."""
    space = process.space
    assert space.lumping
    try:
        full = explore(space.program, process.values, _MOST_LISTED)
    except TooManyStatesError:
        return None
    numbering = Numbering(space.encoding)
    numbering.add(space.keys)
    return np.bincount(numbering.add(space.lumping.canonical(full.keys))).astype(object)


def _named(program: Program, group: Group) -> str:
    """As `ok[1] to ok[6], ok[8]`. A unit goes by its first variable."""
    runs = [[group[0]]]
    for unit in group[1:]:
        if unit[0] - runs[-1][-1][0] == _stride(unit):
            runs[-1].append(unit)
        else:
            runs.append([unit])
    names = [[program.variables[unit[0]].name for unit in run] for run in runs]
    return _shortened([f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run in names], ", ")


def _stride(unit: tuple[int, ...]) -> int:
    """How many of its variables lie side by side, as those of a row do."""
    return sum(number == unit[0] + place for place, number in enumerate(unit))


def _shortened(parts: list[str], separator: str) -> str:
    return separator.join(parts if len(parts) <= _MOST_NAMED else [*parts[: _MOST_NAMED - 1], "...", parts[-1]])


def with_mirrored_rules(space: Space) -> Space:
    """For warnings: a rule that no representative uses may apply in the mirror image of one that uses its like."""
    assert space.lumping
    rules, mirrored = space.program.rules, space.lumping.mirrored
    used = {(rules[n].kind, rules[n].label): space.applies[n] for n in mirrored if len(space.applies[n])}
    applies = (
        used.get((rule.kind, rule.label), states) if number in mirrored else states
        for number, (rule, states) in enumerate(zip(rules, space.applies, strict=True))
    )
    return space._replace(applies=tuple(applies))
