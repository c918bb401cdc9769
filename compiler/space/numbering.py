"""Gives each state a number, a batch at a time."""

import numpy as np
from numpy.typing import NDArray

from smod.compiler.space.encoding import Encoding, Keys

Numbers = NDArray[np.int32]

_DIRECT_BITS = 26  # up to here a key is its own slot; untouched pages of the table cost no memory
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Numbering:
    """A hash table with open addressing, written for arrays: a dict would cost a microsecond a move."""

    def __init__(self, encoding: Encoding) -> None:
        self.count = 0
        self._keys: Keys = np.empty((encoding.words, 256), np.int64)
        self._direct = encoding.bits <= _DIRECT_BITS
        self._allocate(encoding.bits if self._direct else 10)

    @property
    def keys(self) -> Keys:
        return self._keys[:, : self.count]

    def add(self, keys: Keys) -> Numbers:
        """The numbers of the states. Those not seen before get the next ones."""
        slots = keys[0] if self._direct else self._find_slots(keys)
        numbers = self._table.take(slots)
        unseen = np.flatnonzero(numbers == 0)
        if unseen.size:
            fresh = slots.take(unseen)
            marks = np.arange(unseen.size, dtype=np.int32)
            self._table[fresh[::-1]] = marks[::-1]
            first = unseen[self._table.take(fresh) == marks]
            self._table[slots.take(first)] = np.arange(self.count + 1, self.count + 1 + first.size)
            self._append(keys.take(first, axis=1))
            numbers[unseen] = self._table.take(fresh)
        numbers -= 1
        return numbers

    def _append(self, keys: Keys) -> None:
        end = self.count + keys.shape[1]
        if end > self._keys.shape[1]:
            kept, self._keys = self.keys, np.empty((len(keys), 2 * end), np.int64)
            self._keys[:, : self.count] = kept
        self._keys[:, self.count : end] = keys
        self.count = end

    def _allocate(self, bits: int) -> None:
        self._bits = bits
        self._table: Numbers = np.zeros(1 << bits, np.int32)  # a state's number plus one
        if not self._direct:
            self._stored: Keys = np.full((len(self._keys), 1 << bits), -1, np.int64)

    def _find_slots(self, keys: Keys) -> Keys:
        needed = (2 * (self.count + keys.shape[1])).bit_length()
        if needed > self._bits:
            self._allocate(needed)
            self._table[self._probe(self.keys)] = np.arange(1, self.count + 1)
        return self._probe(keys)

    def _probe(self, keys: Keys) -> Keys:
        mixed = np.zeros(keys.shape[1], np.uint64)
        for word in keys:
            mixed ^= word.view(np.uint64)
            mixed *= _GOLDEN
            mixed ^= mixed >> np.uint64(29)
        slots = ((mixed * _GOLDEN) >> np.uint64(64 - self._bits)).view(np.int64)
        waiting = np.arange(len(slots))
        while waiting.size:
            tried = slots.take(waiting)
            empty = np.flatnonzero(self._stored[0].take(tried) < 0)
            # Of several keys that claim one slot, exactly one finds its own mark there.
            claimed = tried.take(empty)
            self._table[claimed] = empty
            winners = empty[self._table.take(claimed) == empty]
            self._table[claimed] = 0
            self._stored[:, tried.take(winners)] = keys.take(waiting.take(winners), axis=1)
            differs = (self._stored.take(tried, axis=1) != keys.take(waiting, axis=1)).any(axis=0)
            waiting = waiting[differs]
            slots[waiting] = (slots.take(waiting) + 1) & ((1 << self._bits) - 1)
        return slots
