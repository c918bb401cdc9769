"""Reads a law as written in a batch of states, whether or not they belong to an explored space."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from smod.compiler.expressions.arrays import Evaluator, Floats, Indices, snapped
from smod.compiler.expressions.law_terms import LawTerm
from smod.compiler.expressions.terms import Term, leaves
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


class _Batch:
    def __init__(self, evaluator: Evaluator, encoding: Encoding, keys: Keys, values: Values, subject: str) -> None:
        self._evaluator, self._encoding, self._keys = evaluator, encoding, keys
        self._values, self._subject = values, subject

    def laws(self, law: LawTerm, positions: Indices) -> tuple[list[Law], Indices]:
        if law.time and self._holds_laws(law.time):
            return gathered(len(positions), self._given(law, law.time, positions))
        return self._written(law, positions)

    def _written(self, law: LawTerm, positions: Indices) -> tuple[list[Law], Indices]:
        columns = {name: self._column(law, name, positions) for name in law.own_arguments()}
        parts = [self.laws(part, positions) for part in law.parts]
        firsts, choice = _distinct_rows([*columns.values(), *(chosen for _, chosen in parts)], len(positions))
        varying = law.reads_state

        def built(row: int) -> Law:
            arguments = {name: column.item(row if column.ndim else 0) for name, column in columns.items()}
            return build(
                law.family,
                arguments,
                [laws[chosen[row]] for laws, chosen in parts],
                law.span,
                lambda: f" {in_state(self._encoding, self._keys[:, positions[row]])}" if varying else "",
            )

        return gathered(len(positions), [(slice(None), [built(row) for row in firsts.tolist()], choice)])

    def _column(self, law: LawTerm, name: str, positions: Indices) -> Floats:
        """An argument at each position, or once if it does not read the state."""
        term, fixed = law.arguments[name], law.time is not None
        column = np.asarray(self._evaluator.at(term, positions), float)
        valid = column >= (0 if fixed else -math.inf)
        if not valid.all():
            first = int(valid.argmin())
            subject = self._subject if fixed else f"{argument_text(name)} of {self._subject}"
            key = self._keys[:, positions[first]]
            raise out_of_range(term, column.item(first), subject, law.span, self._encoding, key, self._values)
        return column

    def _holds_laws(self, term: Term) -> bool:
        values = self._values
        return values.has_laws and any(
            leaf.operation == "parameter" and isinstance(values.parameter(leaf.data), Law) for leaf in leaves(term)
        )

    def _given(
        self, law: LawTerm, term: Term, positions: Indices, places: Indices | None = None
    ) -> Iterator[tuple[Indices, list[Law], Indices]]:
        """Laws that come whole, as the values of parameters, among which the state may choose."""
        places = np.arange(len(positions)) if places is None else places
        value = self._values.parameter(term.data) if term.operation == "parameter" else None
        if isinstance(value, Law):
            yield places, [value], np.zeros(len(places), np.intp)
        elif term.operation in ("if", "select") and self._holds_laws(term):
            options = self._options(term, positions[places])
            if not options.all():
                key = self._keys[:, positions[places[options.argmin()]]]
                raise out_of_range(term, math.nan, self._subject, law.span, self._encoding, key, self._values)
            for option in np.flatnonzero(np.bincount(options)):
                yield from self._given(law, term.arguments[option], positions, places[options == option])
        else:
            yield places, *self._written(law._replace(arguments={"time": term}), positions[places])

    def _options(self, term: Term, positions: Indices) -> Indices:
        """Which argument an `if` or a `select` takes at each position; 0 where it takes none."""
        deciding = np.broadcast_to(self._evaluator.at(term.arguments[0], positions), len(positions)).astype(float)
        place = 2 - deciding if term.operation == "if" else snapped(deciding) - term.data + 1
        valid = (place >= 1) & (place < len(term.arguments)) & (place == np.floor(place))
        return np.where(valid, place, 0).astype(np.intp)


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
