"""States as packed integers. A batch of states is an array of shape (words, states)."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smod.compiler.expressions import terms
from smod.compiler.expressions.arrays import Evaluator
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.program import Variable

Keys = NDArray[np.int64]

_WORD_BITS = 63  # the sign bit stays clear


class Field(NamedTuple):
    word: int
    shift: int
    mask: int  # before the shift


class Encoding:
    is_discrete = True  # else a key also holds wear or an age

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        self.fields: list[Field] = []
        word = used = 0
        for variable in variables:
            bits = (variable.high - variable.low).bit_length()
            if used + bits > _WORD_BITS:
                word, used = word + 1, 0
            self.fields.append(Field(word, used, (1 << bits) - 1))
            used += bits
        self.words = word + 1
        self.bits = word * _WORD_BITS + used

    def initial(self) -> Keys:
        keys = np.zeros((self.words, 1), np.int64)
        for number, variable in enumerate(self.variables):
            self.write(keys, number, variable.initial - variable.low)
        return keys

    def digits(self, keys: Keys, number: int) -> Keys:
        """A variable's values, counted from the low end of its range."""
        field = self.fields[number]
        digits: Keys = (keys[field.word] >> field.shift) & field.mask
        return digits

    def write(self, keys: Keys, number: int, digits: Any) -> None:
        field = self.fields[number]
        row = keys[field.word]
        row &= ~(field.mask << field.shift)
        if not isinstance(digits, int) or digits:
            row |= digits << field.shift

    def add(self, keys: Keys, number: int, change: int) -> bool:
        """Adds to a variable in place, unless that would take it out of its range in some state."""
        variable, field = self.variables[number], self.fields[number]
        row = keys[field.word]
        own = row & (field.mask << field.shift)
        extreme = (int(own.max() if change > 0 else own.min()) >> field.shift) + change if own.size else -1
        if fits := 0 <= extreme <= variable.high - variable.low:
            row += change << field.shift
        return fits

    def column(self, keys: Keys, number: int) -> Any:
        """A variable's values, as terms read them."""
        variable, field = self.variables[number], self.fields[number]
        if variable.is_boolean:
            return (keys[field.word] & (1 << field.shift)) != 0
        return self.digits(keys, number) + float(variable.low)

    def evaluator(self, keys: Keys, values: Values) -> Evaluator:
        return Evaluator(functools.partial(self.column, keys), keys.shape[1], values)

    def unpack(self, key: Keys) -> list[int | bool]:
        words = key.tolist()
        state = [v.low + (words[f.word] >> f.shift & f.mask) for v, f in zip(self.variables, self.fields, strict=True)]
        return [bool(x) if v.is_boolean else x for v, x in zip(self.variables, state, strict=True)]

    def describe(self, key: Keys) -> str:
        """A state as it would be written in an update: `worn, spares = 2`."""
        parts = []
        for variable, value in zip(self.variables, self.unpack(key), strict=True):
            text = variable.words[value] if variable.words else str(value)
            parts.append(f"{variable.name} = {text}" if variable.name else text)
        return ", ".join(parts)

    def bind(self, term: Term, key: Keys) -> Term:
        """The term as it reads in one state."""
        if not term.reads_state:
            return term
        state = self.unpack(key)
        return terms.substitute(term, lambda leaf: terms.constant(state[leaf.data]) if leaf.reads_state else leaf, {})
