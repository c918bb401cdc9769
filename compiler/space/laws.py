"""Reads a law as written in a batch of states, whether or not they belong to an explored space."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Evaluator, Floats, Indices
from smod.compiler.expressions.law_terms import LawTerm
from smod.compiler.expressions.values import Values
from smod.compiler.laws.arguments import argument_text
from smod.compiler.laws.law import Law
from smod.compiler.laws.registry import build
from smod.compiler.space.encoding import Encoding, Keys
from smod.compiler.space.faults import in_state, out_of_range


def laws_at(
    law: LawTerm,
    evaluator: Evaluator,
    positions: Indices,
    encoding: Encoding,
    keys: Keys,
    values: Values,
    subject: str,
) -> tuple[list[Law], Indices]:
    """The distinct laws at the given positions of a batch, and which is whose.

    `evaluator` is `encoding.evaluator(keys, values)`. `subject` names the law in errors, as in "the delay".
    """
    if not len(positions):
        return [], np.zeros(0, np.intp)
    batch = _Batch(evaluator, encoding, keys, values, subject)
    if law.reads_state:
        return batch.laws(law, positions)
    return batch.laws(law, positions[:1])[0], np.zeros(len(positions), np.intp)


def gathered(size: int, pieces: Iterable[tuple[Any, list[Law], Indices]]) -> tuple[list[Law], Indices]:
    """One list of distinct laws from several, each given with the places that it covers."""
    numbers: dict[Law, int] = {}
    choice = np.empty(size, np.intp)
    for places, laws, chosen in pieces:
        choice[places] = np.array([numbers.setdefault(law, len(numbers)) for law in laws])[chosen]
    return list(numbers), choice


class _Batch(NamedTuple):
    evaluator: Evaluator
    encoding: Encoding
    states: Keys
    values: Values
    subject: str

    def laws(self, law: LawTerm, positions: Indices) -> tuple[list[Law], Indices]:
        """A plain time may name a parameter that is set to a law, or choose among such by the state."""
        term = law.time
        if term and term.operation == "parameter" and isinstance(given := self.values.parameter(term.data), Law):
            return [given], np.zeros(len(positions), np.intp)
        if not (term and term.operation in ("if", "select") and self.values.reads_law(term)):
            return self._written(law, positions)
        places = self.evaluator.chosen(term)[positions]
        if not places.all():
            key = self.states[:, positions[places.argmin()]]
            raise out_of_range(term, math.nan, self.subject, law.span, self.encoding, key, self.values)
        options = ((places == n, law._replace(arguments={"time": term.arguments[n]})) for n in np.unique(places))
        return gathered(len(positions), ((where, *self.laws(option, positions[where])) for where, option in options))

    def _written(self, law: LawTerm, positions: Indices) -> tuple[list[Law], Indices]:
        columns = {name: self._column(law, name, positions) for name in law.own_arguments()}
        parts = [self.laws(part, positions) for part in law.parts]
        firsts, choice = _distinct_rows([*columns.values(), *(chosen for _, chosen in parts)], len(positions))

        def built(row: int) -> Law:
            return build(
                law.family,
                {name: column.item(row if column.ndim else 0) for name, column in columns.items()},
                [laws[chosen[row]] for laws, chosen in parts],
                law.span,
                lambda: f" {in_state(self.encoding, self.states[:, positions[row]])}" if law.reads_state else "",
            )

        return gathered(len(positions), [(slice(None), [built(row) for row in firsts.tolist()], choice)])

    def _column(self, law: LawTerm, name: str, positions: Indices) -> Floats:
        """An argument at each position, or once if it does not read the state."""
        term, fixed = law.arguments[name], law.time is not None
        column = np.asarray(self.evaluator.at(term, positions), float)
        valid = column >= (0 if fixed else -math.inf)
        if not valid.all():
            first = int(valid.argmin())
            subject = self.subject if fixed else f"{argument_text(name)} of {self.subject}"
            key = self.states[:, positions[first]]
            raise out_of_range(term, column.item(first), subject, law.span, self.encoding, key, self.values)
        return column


def _distinct_rows(columns: Sequence[Any], size: int) -> tuple[Indices, Indices]:
    """Where each distinct row first occurs, in ascending order, and which of them each row is."""
    codes, count = np.zeros(size, np.intp), 1
    for column in columns:
        if column.ndim and column.min() < column.max():
            distinct = np.unique(column)
            codes, count = codes * len(distinct) + distinct.searchsorted(column), count * len(distinct)
            if count > size:
                distinct, codes = np.unique(codes, return_inverse=True)
                count = len(distinct)
    firsts = np.full(count, size)
    np.minimum.at(firsts, codes, np.arange(size))
    order = firsts.argsort()
    return firsts[order[: np.count_nonzero(firsts < size)]], order.argsort()[codes]
