"""A mission as its break, followed by the block diagram of its structure."""

from collections.abc import Iterator

from smod._output.diagram.parts import Diagram, DiagramBuilder, Node
from smod._output.diagram.schematics import unit_names
from smod._output.diagram.wording import at_most, plain, statements, written
from smod.compiler.components import MissionTerm, Structure
from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.statelang import syntax
from smod.statelang.checking.checker import CheckedTree

_MOST_MEMBERS = 5  # of a group that is drawn part by part
_MOST_BLOCKS = 14


def block_diagram(checked: CheckedTree, program: Program, values: Values) -> Diagram:
    mission = program.mission
    assert mission
    stated = list(statements(checked.tree.statements))
    length = next(s.value for s in stated if isinstance(s, syntax.SystemLine) and s.kind == "mission")
    actions = (written(action.span).removeprefix("action ") for part in mission.parts for action in part.actions)
    wear = (
        written(line.span) for s in stated if isinstance(s, syntax.Component) for line in s.lines if line.kind == "wear"
    )
    notes = (
        "The system works while a path of working parts leads from the top to the bottom.",
        *(f"Parts: {line}." for line in at_most(wear, 3)),
    )
    details = ("at most one action for each part:", *listed) if (listed := at_most(actions, 6)) else ()
    for depth in range(4, -1, -1):
        blocks = _Blocks(mission, values)
        pause = blocks.builder.add(Node("maintenance", ("break",), details, initial=True))
        start = blocks.junction()
        blocks.builder.join(pause, start, f"mission {written(length.span)}")
        blocks.closed(blocks.add(mission.structure, start, depth))
        if sum(node.kind in ("up", "down") for node in blocks.builder.nodes) <= _MOST_BLOCKS:
            break
    return blocks.builder.diagram("Mission and structure", *notes)


class _Blocks:
    def __init__(self, mission: MissionTerm, values: Values) -> None:
        self._parts, self._values = mission.parts, values
        self.builder = DiagramBuilder()

    def junction(self, *name: str) -> int:
        return self.builder.add(Node("junction", name))

    def closed(self, ends: list[int], *name: str) -> int:
        """Where the paths meet."""
        if len(ends) == 1 and not name and self.builder.nodes[ends[0]].kind == "junction":
            return ends[0]
        meeting = self.junction(*name)
        for end in ends:
            self.builder.join(end, meeting)
        return meeting

    def add(self, member: Structure | int, start: int, depth: int) -> list[int]:
        """Returns the last nodes of its paths. A group that is too large or too deep is one block."""
        if isinstance(member, int) or not depth or len(member.members) > _MOST_MEMBERS:
            block = self.builder.add(self._part(member) if isinstance(member, int) else self._group(member))
            self.builder.join(start, block)
            return [block]
        if member.needed == len(member.members):
            ends = [start]
            for inner in member.members:
                ends = self.add(inner, ends[0] if len(ends) == 1 else self.closed(ends), depth - 1)
            return ends
        paths = [self.add(inner, start, depth - 1) for inner in member.members]
        if member.needed == 1:
            return [end for ends in paths for end in ends]
        single = [ends[0] if len(ends) == 1 else self.closed(ends) for ends in paths]
        return [self.closed(single, f"{member.needed} of {len(paths)} needed")]

    def _part(self, place: int) -> Node:
        part = self._parts[place]
        level, limit, age = (float(self._values.scalar(term)) for term in (part.level, part.fails_at, part.age))
        details = (f"level {level:.6g} of {limit:.6g}", f"age {age:.6g}")
        return Node("down" if level >= limit else "up", (plain(part.name),), details)

    def _group(self, group: Structure) -> Node:
        names = [self._parts[place].name for place in sorted(set(_places(group)))]
        count = len(group.members)
        joined = {1: f"{count:,} in parallel", count: f"{count:,} in series"}
        details = [joined.get(group.needed, f"{group.needed:,} of {count:,} needed")]
        details += [f"{len(names):,} parts"] if len(names) != count else []
        return Node("up", (unit_names(names),), tuple(details), several=True)


def _places(member: Structure | int) -> Iterator[int]:
    if isinstance(member, int):
        yield member
    else:
        for inner in member.members:
            yield from _places(inner)
