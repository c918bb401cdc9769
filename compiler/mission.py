"""A mission with every number read and checked: what the engine and the simulator both take."""

from typing import NamedTuple

from smod.compiler import constants
from smod.compiler.components import ActionTerm, MissionTerm, PartTerm, Structure
from smod.compiler.constants import NON_NEGATIVE, NON_NEGATIVE_OR_INFINITE, SHARE, exact_number, number
from smod.compiler.expressions.scalars import Scalar
from smod.compiler.expressions.values import Values
from smod.compiler.expressions.wear_terms import WearTerm
from smod.statelang.errors import InputError, choices
from smod.statelang.source import Span


class Action(NamedTuple):
    """What is done to a part in the break, and how it leaves the part. Decimal costs and durations stay exact."""

    name: str | None  # None for no action
    margin: float  # the wear that the part can then gain before it fails
    age: float
    cost: Scalar = 0
    duration: Scalar = 0  # the mean
    has_random_duration: bool = False


class Part(NamedTuple):
    name: str
    wear: WearTerm
    actions: tuple[Action, ...]  # no action comes first
    span: Span

    def action(self, name: str | None) -> Action:
        if name not in (names := [action.name for action in self.actions]):
            fix = choices(str(name), list(filter(None, names)), "actions")
            raise InputError(f"'{self.name}' has no action '{name}'", self.span, fix)
        return self.actions[names.index(name)]


class Mission(NamedTuple):
    parts: tuple[Part, ...]
    structure: Structure
    length: float
    span: Span


def compile_mission(written: MissionTerm, values: Values) -> Mission:
    parts, structure, term, span = written
    length = number(term, values, "the length of the mission", span, NON_NEGATIVE)
    return Mission(tuple(_part(part, values) for part in parts), structure, length, span)


def _part(part: PartTerm, values: Values) -> Part:
    name, span = part.name, part.span
    limit = exact_number(part.fails_at, values, f"the wear at which '{name}' fails", span, NON_NEGATIVE_OR_INFINITE)
    level = exact_number(part.level, values, f"the level of '{name}'", span, NON_NEGATIVE)
    age = number(part.age, values, f"the age of '{name}'", span, NON_NEGATIVE)

    def compiled(action: ActionTerm) -> Action:
        share = exact_number(action.keeps, values, f"the share that '{action.name}' keeps", action.span, SHARE)
        cost = exact_number(action.cost, values, f"the cost of '{action.name}'", action.span, NON_NEGATIVE)
        law = constants.duration(action.duration, values, f"the duration of '{action.name}'")
        time = action.duration and action.duration.time
        mean = values.scalar(time) if time and not values.reads_law(time) else law.mean
        return Action(action.name, float(limit - share * level), age if share else 0.0, cost, mean, not law.is_fixed)

    return Part(name, part.wear, (Action(None, float(limit - level), age), *map(compiled, part.actions)), span)
