"""Finds the groups of interchangeable units in a program, and remembers them while the same numbers stay equal."""

import contextlib
import functools
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.program import Program, Rule, Variable
from smod.compiler.space.encoding import Encoding
from smod.compiler.space.orbits import Group, Lumping, Unit
from smod.compiler.symmetry.forms import Forms, OutOfEffortError, classes_of, fixed_parts, quantities_of
from smod.compiler.symmetry.proof import Prover
from smod.statelang import limits
from smod.statelang.errors import InputError

_Array = dict[str, Unit]  # by index

_INDEXED = re.compile(r"(.+)\[(.+)\]|(.*\D)(\d+)")  # `ok[2]`, or `ok2` as in a renamed PRISM module
_MOST_ARRAYS = 5  # of one length, for every subset of them to be tried
_MOST_BITS = 62  # the state of a unit is sorted as one signed integer
_KEPT = 16  # proofs
_LEAST_EFFORT, _MOST_EFFORT = 300_000, 50_000_000  # the latter takes a few seconds
_EFFORT_PER_STATE = 20  # so that a proof costs no more than exploring the states that it may save
_RECENT_GROUPS = 4  # a unit is tried against so many
_SPARE_FAILURES = 12  # failures beyond those that the successes have earned


class Symmetry:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._fleets = list(_fleets(program.variables))
        self._quantities = quantities_of(program) if self._fleets else []
        self._known: dict[Hashable, Lumping | None] = {}

    @limits.room_for_definitions()
    def lumping(self, values: Values, symbols: Collection[str]) -> Lumping | None:
        """One that holds for all values of the decisions and of `symbols`, or None."""
        if not self._fleets:
            return None
        program = self.program
        # The optimiser reasons about other values of the decisions on one and the same process.
        free = {*symbols, *(key for key, parameter in program.parameters.items() if parameter.domain)}
        numbers = classes_of(self._quantities, values, free)
        memoryless = frozenset(number for number, rule in enumerate(program.rules) if _is_memoryless(rule, values))
        if (numbers, memoryless) not in self._known:
            if len(self._known) >= _KEPT:
                del self._known[next(iter(self._known))]
            classes = dict(zip(self._quantities, numbers, strict=True))
            self._known[numbers, memoryless] = _Search(program, classes, memoryless).lumping(self._fleets)
        return self._known[numbers, memoryless]


def _fleets(variables: Sequence[Variable]) -> Iterator[list[Unit]]:
    """Lists of units of one shape, guessed from the names of the variables. The proof has the last word.

    Smaller units come first, since they lump more where both would do.
    """
    by_indices: defaultdict[tuple[str, ...], list[_Array]] = defaultdict(list)
    for array in _arrays(variables):
        if len(array) > 1:
            by_indices[tuple(array)].append(array)
    for indices, arrays in by_indices.items():
        for size in range(1, len(arrays) + 1) if len(arrays) <= _MOST_ARRAYS else (1, len(arrays)):
            for chosen in itertools.combinations(arrays, size):
                by_shape: defaultdict[tuple[object, ...], list[Unit]] = defaultdict(list)
                for index in indices:
                    unit = tuple(number for array in chosen for number in array[index])
                    own = [variables[number] for number in unit]
                    if len(set(unit)) == len(unit) and sum((v.high - v.low).bit_length() for v in own) <= _MOST_BITS:
                        by_shape[tuple((v.low, v.high, v.words) for v in own)].append(unit)
                yield from (units for units in by_shape.values() if len(units) > 1)


def _arrays(variables: Sequence[Variable]) -> list[_Array]:
    """Each array by element, then those of several dimensions by row."""
    elements: defaultdict[str, _Array] = defaultdict(dict)
    rows: defaultdict[str, _Array] = defaultdict(dict)
    for number, variable in enumerate(variables):
        if match := _INDEXED.fullmatch(variable.name):
            name, index = (f"{match[1]}[]", match[2]) if match[1] else (match[3], match[4])
            elements[name][index] = (number,)
            row, comma, _ = index.partition(",")
            if comma:
                rows[name][row] = (*rows[name].get(row, ()), number)
    return [*elements.values(), *rows.values()]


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
        effort = min(_LEAST_EFFORT + _EFFORT_PER_STATE * self._program.combinations, _MOST_EFFORT)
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
                parts = fixed_parts([rule.rate])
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
