"""Points: discrete states that also hold a level of wear and an age, and what the rules do in them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from smod.compiler.components import AGE, FIRST_WEAR
from smod.compiler.expressions import terms
from smod.compiler.expressions.arrays import Evaluator, Floats, Indices
from smod.compiler.expressions.law_terms import LawTerm
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.laws.law import Law
from smod.compiler.program import Program, Rule
from smod.compiler.space.encoding import Encoding, Keys
from smod.compiler.space.faults import explain, in_state, out_of_range
from smod.compiler.space.laws import laws_at
from smod.compiler.space.successors import step
from smod.statelang.errors import InputError
from smod.statelang.source import Span

STOPS = ("corrective", "preventive", "age")


class PointEncoding(Encoding):
    """Two more words hold the bits of the wear and of the age, at the rows `FIRST_WEAR` and `AGE`."""

    is_discrete = False

    def __init__(self, program: Program) -> None:
        super().__init__(program.variables)
        self._wear_name = program.wear[0].name

    def points(self, states: Keys, levels: Floats, row: int = FIRST_WEAR) -> Keys:
        """Every state at the first level, then at the second, and so on. With `AGE`, the levels are ages."""
        keys = np.zeros((self.words + 2, len(levels), states.shape[1]), np.int64)
        keys[: self.words] = states[: self.words, None]
        keys[row] = levels.view(np.int64)[:, None]
        return keys.reshape(self.words + 2, -1)

    def evaluator(self, keys: Keys, values: Values) -> Evaluator:
        discrete = super().evaluator(keys, values)

        def column(number: int) -> Any:
            return keys[number].view(float) if number < 0 else discrete.read(Term("variable", "real", data=number))

        return Evaluator(column, keys.shape[1], values)

    def describe(self, key: Keys) -> str:
        wear, age = _continuous(key)
        parts = [super().describe(key), f"age = {age:.6g}" if age else f"{self._wear_name} = {wear:.6g}"]
        return ", ".join(filter(None, parts))

    def bind(self, term: Term, key: Keys) -> Term:
        state = [*self.unpack(key), *_continuous(key)]
        return terms.substitute(term, lambda leaf: terms.constant(state[leaf.data]) if leaf.reads_state else leaf, {})


def _continuous(key: Keys) -> list[float]:
    found: list[float] = key[[FIRST_WEAR, AGE]].view(float).tolist()
    return found


def wear_of(keys: Keys) -> Floats:
    return np.asarray(keys[FIRST_WEAR].view(float))


class Move(NamedTuple):
    rule: int
    sources: Indices
    probabilities: Floats
    targets: Keys


class Points:
    """Reads terms in a batch of points, and refuses values that make no sense there."""

    def __init__(self, encoding: PointEncoding, keys: Keys, values: Values) -> None:
        self.encoding, self.keys, self.values = encoding, keys, values
        self.size = keys.shape[1]
        self.evaluator = encoding.evaluator(keys, values)

    def amounts(
        self, term: Term | None, positions: Indices, subject: str, span: Span | None, *, signed: bool = False
    ) -> Floats:
        found = np.zeros(len(positions))
        if term is not None:
            found += self.evaluator.at(term, positions)
            valid = np.isfinite(found) & (signed | (found >= 0))
            if not valid.all():
                first = int(valid.argmin())
                key = self.keys[:, positions[first]]
                raise out_of_range(term, found.item(first), subject, span, self.encoding, key, self.values)
        return found

    def laws(self, law: LawTerm, positions: Indices, subject: str) -> tuple[list[Law], Indices]:
        return laws_at(law, self.evaluator, positions, self.encoding, self.keys, self.values, subject)

    def where(self, position: int) -> str:
        return in_state(self.encoding, self.keys[:, position])


class Rules(Points):
    """The points with the rules that apply in each."""

    def __init__(self, program: Program, encoding: PointEncoding, keys: Keys, values: Values) -> None:
        super().__init__(encoding, keys, values)
        self.program = program
        self._discrete = program._replace(rules=tuple(map(_without_wear, program.rules)))
        self.step = step(self._discrete, encoding, keys, values)

    def applying(self, kind: str) -> Iterator[tuple[Rule, Indices]]:
        for rule, positions in zip(self.program.rules, self.step.applies, strict=True):
            if rule.kind == kind and len(positions):
                yield rule, positions

    def moves(self) -> list[Move]:
        for fault in self.step.faults:
            raise explain(fault.culprit, self.encoding, self.keys[:, fault.position], self.values)
        for rule, positions in zip(self.program.rules, self.step.applies, strict=True):
            if rule.branches and len(positions):
                self._check_probabilities(rule, positions)
        found = []
        for number, order, sources, targets in self.step.moves:
            rule = self.program.rules[number]
            branch = rule.branches[order]
            if rule.kind in STOPS:
                targets[FIRST_WEAR] = 0
            for variable, term, span in branch.assignments:
                if variable == FIRST_WEAR:
                    targets[FIRST_WEAR] = self.amounts(term, sources, "the new wear", span).view(np.int64)
            chances = self.amounts(branch.probability, sources, "the probability", branch.span)
            found.append(Move(number, sources, chances, targets))
        return found

    def _check_probabilities(self, rule: Rule, positions: Indices) -> None:
        if rule.rate:
            positions = positions[self.amounts(rule.rate, positions, "the rate", rule.span) > 0]
        if len(rule.branches) == 1 and rule.branches[0].probability is terms.ONE:
            return
        total = np.zeros(len(positions))
        for branch in rule.branches:
            if not branch.remainder:
                total += self.amounts(branch.probability, positions, "the probability", branch.span)
        least = -math.inf if any(branch.remainder for branch in rule.branches) else 1 - 1e-9
        for first in np.flatnonzero((total > 1 + 1e-9) | (total < least)):
            cause = f"the probabilities sum to {total[first]:.10g} {self.where(positions[first])}"
            raise InputError(cause, rule.branches[0].span, "make them sum to 1, or end with 'else'")


def _without_wear(rule: Rule) -> Rule:
    branches = (
        branch._replace(assignments=tuple(update for update in branch.assignments if update.variable >= 0))
        for branch in rule.branches
    )
    return rule._replace(branches=tuple(branches))
