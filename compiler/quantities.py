"""The parts of a program's terms that read parameters but not the state, and which of them are equal.

The proof knows nothing else of the parameters, so it holds for as long as the same ones stay equal.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping

from smod.compiler.expressions.terms import Term, walk
from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.statelang.errors import InputError


def quantities_of(program: Program) -> list[Term]:
    """Guards and updates have none: their parameters were replaced by numbers when they were lowered."""
    waiting = [program.running_cost, *program.measures.values(), *(t for r in program.rules for t in r.numbers())]
    return [term for term in fixed_parts(waiting) if not term.is_constant]


def fixed_parts(roots: list[Term]) -> list[Term]:
    """The largest parts of the terms that do not read the state."""
    return [term for term in walk(*roots, into=lambda term: term.reads_state) if not term.reads_state]


def classes_of(quantities: list[Term], values: Values, free: Collection[str]) -> tuple[int, ...]:
    """A number for each quantity, shared by those that are equal whatever the `free` parameters are."""
    shapes: dict[Hashable, int] = {}
    of_parameter: dict[str, int | None] = {}
    of_term: dict[Term, int | None] = {}

    def shape(term: Term) -> int | None:
        """None if the term reads no free parameter, and its value says all."""
        if term.operation == "parameter":
            return of_parameter[term.data]
        if term not in of_term:
            of_term[term] = None
            if any(shape(part) is not None for part in term.arguments):
                written = (term.operation, term.data, *map(identity, term.arguments))
                of_term[term] = shapes.setdefault(written, len(shapes))
        return of_term[term]

    def identity(term: Term) -> Hashable:
        if free and (number := shape(term)) is not None:
            return "free", number
        try:
            return values.parameter(term.data) if term.operation == "parameter" else values.scalar(term)
        except InputError:  # it is for filling to refuse, if any state reads it
            return term

    for key, parameter in values.parameters.items() if free else ():
        if key in free:
            of_parameter[key] = shapes.setdefault(key, len(shapes))
        else:
            of_parameter[key] = None if values.is_set(key) else shape(parameter.definition)
    numbers: dict[Hashable, int] = {}
    return tuple(numbers.setdefault(identity(term), len(numbers)) for term in quantities)


def equated(classes: Mapping[Term, int], values: Values) -> frozenset[str]:
    """The parameters that one quantity reads and an equal one does not."""
    read: defaultdict[int, list[set[str]]] = defaultdict(list)
    for term, number in classes.items():
        read[number].append(values.keys_read(term))
    return frozenset(key for keys in read.values() for key in set.union(*keys) - set.intersection(*keys))
