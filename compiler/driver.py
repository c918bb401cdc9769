"""Lower, explore, fill: and keep the first two while only numbers change."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Mask
from smod.compiler.expressions.values import Settings, Values
from smod.compiler.filling import fill
from smod.compiler.laws.law import Fixed, Law
from smod.compiler.lowering.statements import lower
from smod.compiler.process import Process
from smod.compiler.program import Program
from smod.compiler.reader import Reader, StaleSpaceError
from smod.compiler.space import diagnosis
from smod.compiler.space.exploration import Progress, Space, TooManyStatesError, explore
from smod.statelang import limits
from smod.statelang.checking.checker import CheckedTree
from smod.statelang.errors import InputError, NoAnswerError, choices

if TYPE_CHECKING:
    from smod.compiler.space.orbits import Lumping
    from smod.compiler.symmetry.search import Symmetry

_KEPT = 4  # programs, and spaces of each
_KEPT_STATES = 500_000  # a larger space is dropped before the next is explored
FEW_STATES = 2000  # so many are solved sooner than lumped


class _Structure(NamedTuple):
    program: Program
    prevention: bool
    space: Space
    landings: Mask


class _Units(NamedTuple):
    program: Program
    prevention: bool
    symmetry: Symmetry


def silent(message: str) -> None:
    """The progress report that says nothing."""


def _combinations(program: Program) -> int:
    return math.prod(variable.high - variable.low + 1 for variable in program.variables)


class Compiler:
    def __init__(
        self,
        checked: CheckedTree,
        max_states: int = limits.STATES,
        progress: Progress = silent,
        lump_above: float = FEW_STATES,
    ) -> None:
        self.checked = checked
        self._lump_above = lump_above
        self.max_states = max_states
        self.progress = progress
        self._programs: deque[Program] = deque(maxlen=_KEPT)
        self._latest: tuple[Program, Values] | None = None
        self._structures: deque[_Structure] = deque(maxlen=_KEPT)
        self._units: deque[_Units] = deque(maxlen=_KEPT)

    def program(self, settings: Settings) -> tuple[Program, Values]:
        # By identity, since 1 == True and 0.5 == 1/2, and neither pair means the same.
        if self._latest:
            known = self._latest[1].settings
            if len(known) == len(settings) and all(known.get(key) is value for key, value in settings.items()):
                return self._latest
        for program in self._programs:
            values = Values(program.parameters, settings)
            if all(values.parameter(key) == value for key, value in program.folded.items()):
                break
        else:
            program = lower(self.checked, settings)
            values = Values(program.parameters, settings)
            self._programs.appendleft(program)
        for key in settings:
            if "[" in key and key not in program.parameters:
                raise self._no_element(key, program)
        for key in program.parameters:
            values.parameter(key)
        self._latest = program, values
        return self._latest

    def check_names(self, settings: Settings) -> None:
        declarations = self.checked.declarations
        known = [word for word, declaration in declarations.items() if declaration.kind in ("param", "decide")]
        for name in (key.partition("[")[0] for key in settings):
            if name in declarations and name not in known:
                cause = f"'{name}' cannot be set, since it is declared with '{declarations[name].kind}'"
                raise InputError(cause, declarations[name].name.span, "only a 'param' or a 'decide' can be set")
            if name not in known:
                raise InputError(f"the model has no parameter '{name}'", fix=choices(name, known, "parameters"))

    def _no_element(self, key: str, program: Program) -> InputError:
        declaration = self.checked.declarations[key.partition("[")[0]]
        name = declaration.name.word
        elements = [parameter.key for parameter in program.parameters.values() if parameter.name == name]
        fix = f"its elements are {elements[0]} to {elements[-1]}" if elements else "the array is empty"
        fix = fix if declaration.dimensions else f"'{name}' is not an array"
        return InputError(f"the model has no parameter '{key}'", declaration.name.span, fix)

    def retimed(self, process: Process, settings: Settings, intervals: Mapping[int, float]) -> Process:
        """The process under settings that change nothing but the fixed inspection intervals of some states."""
        clock = process.inspection
        laws: dict[Law, int] = {}
        choice = [
            laws.setdefault(Fixed(intervals[state]) if state in intervals else clock.laws[number], len(laws))
            for state, number in zip(clock.states.tolist(), clock.choice.tolist(), strict=True)
        ]
        inspection = clock._replace(choice=np.array(choice, np.intp), laws=tuple(laws))
        return process._replace(values=self.program(settings)[1], inspection=inspection)

    def process(
        self, settings: Settings, *, prevention: bool = True, lumped: bool = False, symbols: Collection[str] = ()
    ) -> Process:
        """Without `prevention`, the model has no inspections, preventive blocks or age limits.

        If `lumped`, states that differ only in the order of interchangeable units may be made one. The units are
        then interchangeable for all values of the decisions, and of the parameters in `symbols`.
        """
        program, values = self.program(settings)
        if program.kind != "states":
            subject = {"wear": "continuous wear", "components": "components", "mission": "a mission"}[program.kind]
            span = next(
                part.span for parts in ([program.mission], program.components, program.wear) for part in parts if part
            )
            cause = f"this does not apply to a model with {subject}"
            raise NoAnswerError(cause, span, "'solve', 'optimize' and 'simulate' take this model")
        lumping = self._lumping(program, values, prevention, symbols) if lumped else None
        for structure in self._structures:
            if (
                structure.program is program
                and structure.prevention == prevention
                and structure.space.lumping is lumping
            ):
                try:
                    return fill(Reader(structure.space, values), structure.landings)
                except StaleSpaceError:
                    continue
        if not lumping and _combinations(program) > self.max_states:
            self._count_by_class(settings, prevention, for_symbols=bool(symbols))
        if any(structure.space.size > _KEPT_STATES for structure in self._structures):
            self._structures.clear()
        rules = program if prevention else program.without_prevention()
        space = explore(rules, values, self.max_states, self.progress, lumping)
        structure = _Structure(program, prevention, space, diagnosis.landings(space))
        process = fill(Reader(space, values), structure.landings)
        diagnosis.refuse_immediate_loops(space)
        self._structures.appendleft(structure)
        return process

    def _count_by_class(self, settings: Settings, prevention: bool, *, for_symbols: bool) -> None:
        """Refuses at once a model that only lumping would bring within the limit."""
        if not self._lumping(*self.program(settings), prevention, ()):
            return
        from smod.compiler.symmetry.census import census

        process = self.process(settings, prevention=prevention, lumped=True)
        space = process.space
        if census(process).count(np.arange(space.size)) > self.max_states:
            cause = f"the model has more than the limit of {self.max_states:,} states, and this needs them one by one"
            fix = "count identical parts in one variable; 'solve', 'optimize' and 'transient' lump them by themselves"
            if for_symbols:
                fix = "the units have symbols of their own; let them share their parameters, or fix these with --set"
            raise TooManyStatesError(cause, space.program.variables[-1].span, fix)

    def _lumping(self, program: Program, values: Values, prevention: bool, symbols: Collection[str]) -> Lumping | None:
        if _combinations(program) <= self._lump_above:
            return None
        if sum(variable.name.endswith((*"0123456789", "]")) for variable in program.variables) < 2:
            return None
        units = next((u for u in self._units if u.program is program and u.prevention == prevention), None)
        if not units:
            from smod.compiler.symmetry.search import Symmetry

            units = _Units(program, prevention, Symmetry(program if prevention else program.without_prevention()))
            self._units.appendleft(units)
        return units.symmetry.lumping(values, symbols)
