"""Finds the groups of interchangeable units in a program, and remembers them while the same numbers stay equal."""

from __future__ import annotations

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping

from smod.compiler import quantities
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.program import Program, Rule
from smod.compiler.space.encoding import Encoding
from smod.compiler.space.orbits import Group, Lumping, Unit
from smod.compiler.symmetry import units
from smod.compiler.symmetry.forms import Forms, OutOfEffortError
from smod.compiler.symmetry.proof import Prover
from smod.statelang import limits
from smod.statelang.errors import InputError

_KEPT = 16  # proofs
_LEAST_EFFORT, _MOST_EFFORT = 300_000, 50_000_000  # the latter takes a few seconds
_EFFORT_PER_STATE = 20  # so that a proof costs no more than exploring the states that it may save
_RECENT_GROUPS = 4  # a unit is tried against so many
_SPARE_FAILURES = 12  # failures beyond those that the successes have earned


class Symmetry:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._fleets = list(units.fleets(program.variables))
        self._quantities = quantities.quantities_of(program) if self._fleets else []
        self._known: dict[Hashable, Lumping | None] = {}

    @limits.room_for_definitions()
    def lumping(self, values: Values, symbols: Collection[str]) -> Lumping | None:
        """One that holds for all values of the decisions and of `symbols`, or None."""
        if not self._fleets:
            return None
        program = self._program
        # The optimiser reasons about other values of the decisions on one and the same process.
        free = {*symbols, *(key for key, parameter in program.parameters.items() if parameter.domain)}
        numbers = quantities.classes_of(self._quantities, values, free)
        memoryless = frozenset(number for number, rule in enumerate(program.rules) if _is_memoryless(rule, values))
        if (numbers, memoryless) not in self._known:
            if len(self._known) >= _KEPT:
                del self._known[next(iter(self._known))]
            classes = dict(zip(self._quantities, numbers, strict=True))
            self._known[numbers, memoryless] = _Search(program, classes, memoryless).lumping(self._fleets)
        return self._known[numbers, memoryless]


def _is_memoryless(rule: Rule, values: Values) -> bool:
    """A law's arguments are read at the draw, and a delay of 0 fires in file order: neither is like a rate."""
    if rule.kind != "after" or not rule.law or not rule.law.is_exponential:
        return False
    try:
        return all(
            not term.reads_state and (values.scalar(term) > 0 if name == "mean" else values.scalar(term) < math.inf)
            for name, term in rule.law.arguments.items()
        )
    except InputError:
        return False


class _Search:
    def __init__(self, program: Program, classes: Mapping[Term, int], memoryless: frozenset[int]) -> None:
        self._program, self._classes, self._memoryless = program, classes, memoryless
        self._groups: list[list[Unit]] = []
        self._shared: set[Hashable] = set()
        self._partial: set[Hashable] = set()

    @functools.cached_property
    def _prover(self) -> Prover:
        box = math.prod(variable.size for variable in self._program.variables)
        effort = min(_LEAST_EFFORT + _EFFORT_PER_STATE * box, _MOST_EFFORT)
        return Prover(self._program, Forms(self._classes, effort), self._memoryless)

    def lumping(self, fleets: list[list[Unit]]) -> Lumping | None:
        with contextlib.suppress(OutOfEffortError):  # what is proved by then still holds
            for fleet in fleets:
                taken = {number for group in self._proved() for unit in group for number in unit}
                for alike in self._by_numbers([unit for unit in fleet if taken.isdisjoint(unit)]):
                    self._gather(alike)
        if not (groups := self._proved()):
            return None
        shared, partial = self._prover.rules_of(self._shared), self._prover.rules_of(self._partial)
        # Statements that mirror one another are even-handed only all together.
        partial |= shared if self._shared & self._partial else frozenset()
        return Lumping(Encoding(self._program.variables), groups, partial, shared | partial, self._classes)

    def _proved(self) -> list[Group]:
        return [tuple(group) for group in self._groups if len(group) > 1]

    @functools.cached_property
    def _rates(self) -> dict[int, set[Hashable]]:
        """For each variable, the numbers in the rates at which it changes."""
        rates: defaultdict[int, set[Hashable]] = defaultdict(set)
        for rule in self._program.rules:
            if rule.rate:
                parts = quantities.fixed_parts([rule.rate])
                numbers = {(part.is_constant, self._classes.get(part, part.data)) for part in parts}
                for branch in rule.branches:
                    for assignment in branch.assignments:
                        rates[assignment.variable] |= numbers
        return rates

    def _by_numbers(self, fleet: list[Unit]) -> Iterator[list[Unit]]:
        """Units with different rates are not worth a proof."""
        alike: defaultdict[Hashable, list[Unit]] = defaultdict(list)
        for unit in fleet:
            alike[tuple(frozenset(self._rates[number]) for number in unit)].append(unit)
        return (group for group in alike.values() if len(group) > 1)

    def _gather(self, fleet: list[Unit]) -> None:
        """Exchanging each unit with the one before it generates every order."""
        groups: list[list[Unit]] = []
        tries = _SPARE_FAILURES
        for unit in fleet:
            for group in groups[: -_RECENT_GROUPS - 1 : -1]:
                if exchange := self._prover.exchange(group[-1], unit):
                    self._shared |= exchange.shared
                    self._partial |= exchange.partial
                    group.append(unit)
                    groups.remove(group)
                    groups.append(group)
                    tries += _RECENT_GROUPS
                    break
                tries -= 1
            else:
                groups.append([unit])
                self._groups.append(groups[-1])
            if tries < 0:
                return
