"""States that carry their wear and their age."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Evaluator, Floats
from smod.compiler.expressions.values import Values
from smod.compiler.expressions.wear_terms import AGE, ANY_WEAR, WearTerm
from smod.compiler.program import Variable
from smod.compiler.space.encoding import Encoding, Keys


def real(keys: Keys, number: int) -> Floats:
    """The age or one wear, as a view that can be written to."""
    return np.asarray(keys[number].view(np.float64))


class WearEncoding(Encoding):
    """The last words of a key hold the bits of floats, so the negative number of such a variable is also its row."""

    is_discrete = False

    def __init__(self, variables: Sequence[Variable], processes: Sequence[WearTerm]) -> None:
        super().__init__(variables)
        self.discrete_words = self.words
        self._names = {number: process.name for number, process in zip(ANY_WEAR, processes, strict=False)}
        self._names[AGE] = "age"
        self.words += len(self._names)

    def column(self, keys: Keys, number: int) -> Any:
        return real(keys, number) if number < 0 else super().column(keys, number)

    def unpack(self, key: Keys) -> list[Any]:
        return [*super().unpack(key), *key[self.discrete_words :].copy().view(np.float64).tolist()]

    def describe(self, key: Keys) -> str:
        """Amounts of 0 are left out, unless all are 0."""
        state = self.unpack(key)
        shown = [number for number in self._names if state[number]] or list(self._names)[:1]
        parts = [f"{self._names[number]} = {state[number]:.6g}" for number in shown]
        return ", ".join(filter(None, [Encoding(self.variables).describe(key), *parts]))


class Line(NamedTuple):
    """Some states, in which one continuous variable runs through its values."""

    encoding: Encoding
    states: Keys
    variable: int
    values: Values

    @classmethod
    def of_ages(cls, values: Values) -> Line:
        """For terms that read nothing but the age, as on a mission."""
        encoding = WearEncoding((), ())
        return cls(encoding, encoding.initial(), AGE, values)

    def keys(self, places: Floats) -> Keys:
        """Every state at the first place, then at the second, and so on."""
        keys = np.tile(self.states, len(places))
        real(keys, self.variable)[:] = places.repeat(self.states.shape[1])
        return keys

    def evaluator(self, places: Floats) -> Evaluator:
        return self.encoding.evaluator(self.keys(places), self.values)
