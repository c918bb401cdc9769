"""Reads terms as rational functions, so that `fill` gives the same process over exact symbols."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from smod.compiler.exact.field import Field, Ratio
from smod.compiler.exact.laws import ExactLaw, exact_copy, exact_law
from smod.compiler.expressions import terms
from smod.compiler.expressions.arrays import Indices
from smod.compiler.expressions.law_terms import LawTerm
from smod.compiler.expressions.terms import Term
from smod.compiler.laws.law import Law
from smod.compiler.laws.registry import family_named, gathered
from smod.compiler.process import Amounts, Process
from smod.compiler.program import Rule
from smod.compiler.reader import Reader
from smod.compiler.space.exploration import Arrows
from smod.statelang.source import Span

_FUNCTIONS: dict[str, Any] = {
    "%": sympy.Mod,
    "^": sympy.Pow,
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "abs": sympy.Abs,
    "floor": sympy.floor,
    "ceil": sympy.ceiling,
    "min": sympy.Min,
    "max": sympy.Max,
    "binomial": sympy.binomial,
}


class ExactReader(Reader):
    """`process` is the model at a generic point, and has checked every value there."""

    dtype = np.dtype(object)

    def __init__(self, process: Process, field: Field, symbols: Mapping[str, Any]) -> None:
        super().__init__(process.space, process.values)
        self.field = field
        self.positive: dict[Ratio, None] = {}  # the rates and probabilities of the moves that exist
        self.zero: dict[Ratio, None] = {}  # what must vanish for the formula to hold
        self._numeric = Reader(process.space, process.values)
        self._symbols = symbols
        self._exact: dict[Term, Any] = {}

    def exact(self, term: Term) -> Any:
        """A ratio, or an infinite float. The term does not read the state."""
        if term not in self._exact:
            self._exact[term] = self._convert(term)
        return self._exact[term]

    def _convert(self, term: Term) -> Any:
        operation, field = term.operation, self.field
        if operation == "parameter" and term.data in self._symbols:
            return field.atom(self._symbols[term.data])
        if operation == "parameter" and not self.values.is_set(term.data):
            return self.exact(self.values.parameters[term.data].definition)
        if operation in ("if", "select"):
            place = terms.chosen(operation, self.values.scalar(term.arguments[0]), term.data, len(term.arguments))
            return self.exact(term.arguments[place or 0])
        value = self.values.scalar(term)
        if not term.arguments or math.isinf(value) or term.kind == "condition" or operation in ("indicator", "mean"):
            return value if math.isinf(value) else field.number(value)
        parts = [self.exact(argument) for argument in term.arguments]
        match operation:
            case "+":
                return sum(parts)
            case "*":
                return math.prod(parts)
            case "/":
                return parts[0] / parts[1]
            case "negate":
                return -parts[0]
        if not all(isinstance(part, Ratio) for part in parts):
            if operation not in ("min", "max"):
                return field.number(value)
            parts = [part for part in parts if isinstance(part, Ratio)]
        return field.apply(_FUNCTIONS[operation], *parts)

    def _in_state(self, term: Term, state: int) -> Any:
        self.field.check_time()
        return self.exact(self.space.encoding.bind(term, self.space.keys[:, state]))

    def amounts(
        self, term: Term, states: Indices, subject: str, span: Span | None, least: float = 0, most: float = 0
    ) -> Amounts:
        return np.array([self._in_state(term, state) for state in states], object)

    def weights(self, rule: Rule, states: Indices, arrows: Sequence[Arrows]) -> list[Amounts]:
        weights = []
        rates = self.amounts(rule.rate or terms.ONE, states, "", None)
        firing = np.isin(states, np.concatenate([moves.sources for moves in arrows]))
        self.zero.update(dict.fromkeys(rates[~firing]))
        self.positive.update(dict.fromkeys(rates[firing]))
        states, rates, total = states[firing], rates[firing], np.zeros(firing.sum(), object)
        for branch, moves in zip(rule.branches, arrows, strict=True):
            shares, possible = self.amounts(branch.probability, states, "", None), np.isin(states, moves.sources)
            self.zero.update(dict.fromkeys(shares[~possible]))
            self.positive.update(dict.fromkeys(shares[possible]))
            weights.append((rates * shares)[possible])
            total += shares
        self.zero.update(dict.fromkeys(total - 1))
        return weights

    def laws(self, law: LawTerm, states: Indices, subject: str) -> tuple[list[Law], Indices]:
        numeric, choice = self._numeric.laws(law, states, subject)
        distinct: dict[Law, int] = {}
        numbers = [
            distinct.setdefault(self._law(law, numeric[n], s), len(distinct))
            for s, n in zip(states, choice, strict=True)
        ]
        return list(distinct), np.array(numbers, np.intp)

    def _law(self, law: LawTerm, numeric: Law, state: int) -> Law:
        if numeric.mean in (0, math.inf):
            return numeric
        if law.time and self.values.has_laws:
            given = self.space.encoding.bind(law.time, self.space.keys[:, state])
            if given.operation == "parameter" and isinstance(self.values.parameter(given.data), Law):
                return exact_copy(self.field, numeric)
        arguments = {name: self._in_state(term, state) for name, term in law.own_arguments().items()}
        if law.parts or any("[" in name for name in arguments):  # a 0 there changes the structure of the law
            for name, term in law.own_arguments().items():
                if self.values.scalar(self.space.encoding.bind(term, self.space.keys[:, state])) == 0:
                    self.zero[arguments[name]], arguments[name] = None, self.field.number(0)
        parts = [self.laws(part, np.array([state]), "the law")[0][0] for part in law.parts]
        family, whole = family_named(law.family), gathered(law.family, arguments, parts)
        if family.probabilities:
            self.zero[sum(whole[family.probabilities], self.field.number(-1))] = None
        return exact_law(self.field, numeric, family, whole)

    def means(self, law: LawTerm, states: Indices) -> Amounts:
        laws, choice = self.laws(law, states, "the duration")
        return np.array([exact.average if isinstance(exact, ExactLaw) else 0 for exact in laws], object)[choice]

    def check_generator(self) -> None:
        for row in self.space.program.generator_rows:
            self.zero[sum(map(self.exact, row.entries))] = None
