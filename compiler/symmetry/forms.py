"""Terms in a normal form, each kept once under a number: two with the same number are equal in every state.

Only rules that also hold for undefined and infinite values are used, so `x - x` and `0 * x` stay as they are.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

from smod.compiler.expressions import scalars, terms
from smod.compiler.expressions.scalars import Scalar
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.statelang.errors import InputError

Form = int

_STEPPED = {*terms.COMPARISONS, "floor", "ceil", "%", "binomial"}
_NEAR = 1e-9  # relative; so close to a step, floats and exact numbers may fall on different sides
_STEP_COST = 20  # of making a form, against that of passing over one of its parts


class OutOfEffortError(Exception):
    """The proof has taken as long as it may."""


class Forms:
    def __init__(self, classes: Mapping[Term, int], effort: int) -> None:
        """`classes` gives equal quantities the same number."""
        self._classes = classes
        self._effort = effort
        self._numbers: dict[tuple[str, Any, tuple[Form, ...]], Form] = {}
        self._of_term: dict[Term, Form] = {}
        self.nodes: list[tuple[str, Any, tuple[Form, ...]]] = []  # operation, data, parts
        self.reads: list[int] = []  # a bit for each variable
        self.false, self.true = self.constant(0), self.constant(1)

    def spend(self, effort: int) -> None:
        self._effort -= effort + _STEP_COST
        if self._effort < 0:
            raise OutOfEffortError

    def constant(self, value: Scalar) -> Form:
        return self._kept("constant", int(value) if isinstance(value, bool) else value)

    def variable(self, number: int) -> Form:
        return self._kept("variable", number)

    def of(self, term: Term) -> Form:
        if term not in self._of_term:
            if term.is_constant:
                form = self.constant(term.data)
            elif term in self._classes:
                form = self._kept("quantity", self._classes[term])
            elif not term.arguments:
                form = self._kept(term.operation, term.data)
            else:
                form = self.make(term.operation, term.data, [self.of(part) for part in term.arguments])
            self._of_term[term] = form
        return self._of_term[term]

    def make(self, operation: str, data: Any, parts: Sequence[Form]) -> Form:
        self.spend(3 * len(parts))
        if operation in terms.NEUTRAL:
            return self._gathered(operation, parts)
        nodes = [self.nodes[part] for part in parts]
        if operation in ("if", "select"):
            if nodes[0][0] == "constant" and (place := terms.chosen(operation, nodes[0][1], data, len(parts))):
                return parts[place]
        elif all(node[0] == "constant" for node in nodes):
            value = _worked_out(operation, [node[1] for node in nodes])
            if value is not None:
                return self.constant(value)
        return self._kept(operation, data, tuple(sorted(parts) if operation in ("==", "!=") else parts))

    def _gathered(self, operation: str, parts: Sequence[Form]) -> Form:
        """Flattened and sorted, with its constants made one."""
        nodes = self.nodes
        flat = [p for part in parts for p in (nodes[part][2] if nodes[part][0] == operation else (part,))]
        self.spend(len(flat))
        if operation in ("and", "or"):
            decisive, neutral = (self.false, self.true) if operation == "and" else (self.true, self.false)
            if decisive in flat:
                return decisive
            flat = list(set(flat) - {neutral})
        elif constants := [nodes[part][1] for part in flat if nodes[part][0] == "constant"]:
            value = constants[0] if len(constants) == 1 else _worked_out(operation, constants)
            if value is not None:
                flat = [part for part in flat if nodes[part][0] != "constant"]
                flat += [] if value == terms.NEUTRAL[operation] else [self.constant(value)]
        if len(flat) < 2:
            return flat[0] if flat else self.constant(terms.NEUTRAL[operation])
        return self._kept(operation, None, tuple(sorted(flat)))

    def _kept(self, operation: str, data: Hashable, parts: tuple[Form, ...] = ()) -> Form:
        node = (operation, data, parts)
        form = self._numbers.setdefault(node, len(self.nodes))
        if form == len(self.nodes):
            reads = 1 << data if operation == "variable" and isinstance(data, int) else 0
            for part in parts:
                reads |= self.reads[part]
            self.nodes.append(node)
            self.reads.append(reads)
        return form


def _worked_out(operation: str, values: list[Scalar]) -> Scalar | None:
    """None where there is no value, or where the rounding of arrays might give another."""
    if operation in _STEPPED and not all(isinstance(value, int) for value in values):
        if operation in ("%", "binomial") or not all(map(math.isfinite, values)):
            return None
        other = float(values[1] if len(values) > 1 else round(values[0]))
        if abs(float(values[0]) - other) <= _NEAR * max(abs(other), 1):
            return None
    try:
        value = scalars.apply(operation, values)
    except OverflowError:
        return None
    return value if value == value else None


class Substitution:
    """Puts forms in the place of some variables, all at once."""

    def __init__(self, forms: Forms, replacements: Mapping[int, Form]) -> None:
        self._forms = forms
        self.variables = sum(1 << number for number in replacements)
        self._known = {forms.variable(number): form for number, form in replacements.items()}

    def __call__(self, form: Form) -> Form:
        forms = self._forms
        if not forms.reads[form] & self.variables:
            return form
        if form not in self._known:
            self._known[form] = self._replaced(form)
        return self._known[form]

    def _replaced(self, form: Form) -> Form:
        forms, variables, reads = self._forms, self.variables, self._forms.reads
        operation, data, parts = forms.nodes[form]
        if operation in terms.NEUTRAL:
            # Most long sums and conjunctions only have two parts change places, and need not be made again.
            forms.spend(len(parts))
            touched = [part for part in parts if reads[part] & variables]
            if sorted(map(self, touched)) == touched:
                return form
        return forms.make(operation, data, [self(part) if reads[part] & variables else part for part in parts])


def quantities_of(program: Program) -> list[Term]:
    """The parts of its terms that read parameters but not the state. Guards and updates have numbers in their place."""
    waiting = [program.running_cost, *program.measures.values(), *(t for r in program.rules for t in r.numbers())]
    return [term for term in fixed_parts(waiting) if not term.is_constant]


def fixed_parts(roots: list[Term]) -> list[Term]:
    """The largest parts of the terms that do not read the state."""
    return [term for term in terms.walk(*roots, into=lambda term: term.reads_state) if not term.reads_state]


def classes_of(quantities: list[Term], values: Values, free: Collection[str]) -> tuple[int, ...]:
    """A number for each quantity, shared by those that are equal whatever the `free` parameters are.

    The proof knows nothing else of the parameters, so it holds for as long as the same ones stay equal.
    """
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
