"""Breadth-first search of the state space, a whole frontier at a time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from smod.compiler.expressions.arrays import Indices, Mask
from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.compiler.space import lookahead
from smod.compiler.space.encoding import Encoding, Keys
from smod.compiler.space.faults import explain
from smod.compiler.space.numbering import Numbering, Numbers
from smod.compiler.space.second_core import SecondCore
from smod.compiler.space.successors import Step, step
from smod.statelang.errors import InputError

if TYPE_CHECKING:
    from smod.compiler.space.orbits import Lumping

Progress = Callable[[str], None]
_Key = TypeVar("_Key")
_Parts = defaultdict[_Key, list[Indices]]

_BATCH_BYTES = 1 << 22  # of variables' values: a batch should stay in the cache
_THIN = 64


class TooManyStatesError(InputError):
    """The state space is beyond the limit, though a simulation may still take the model."""


class Arrows(NamedTuple):
    """The moves of one branch of a rule."""

    sources: Numbers
    targets: Numbers


_NO_ARROWS = Arrows(np.empty(0, np.int32), np.empty(0, np.int32))


class Space(NamedTuple):
    """The reachable states and their moves. State 0 is initial."""

    program: Program
    encoding: Encoding
    keys: Keys
    down: Mask
    roles: NDArray[np.int8]
    applies: tuple[Numbers, ...]  # for each rule, the states in which it applies, in order
    arrows: tuple[tuple[Arrows, ...], ...]  # for each rule and branch
    rated: Arrows = _NO_ARROWS  # those of all rules with a rate, end to end in the same memory
    lumping: Lumping | None = None  # with it, each state stands for a class

    @property
    def size(self) -> int:
        return len(self.down)

    def without_moves(self) -> Space:
        return self._replace(applies=(), arrows=(), rated=_NO_ARROWS)

    def describe(self, state: int) -> str:
        text = self.encoding.describe(self.keys[:, state])
        return f"{text}, or like units in any order" if self.lumping else text

    def in_order(self, states: Indices) -> Indices:
        """Sorted by the values of the variables, as a reader would list them."""
        keys = self.keys.take(states, axis=1)
        columns = [self.encoding.digits(keys, number) for number in range(len(self.encoding.variables))]
        return states[np.lexsort(columns[::-1])] if columns else states


def explore(
    program: Program, values: Values, max_states: int, progress: Progress, lumping: Lumping | None = None
) -> Space:
    canonical = lumping.canonical if lumping else _unchanged
    encoding = Encoding(program.variables)
    numbering = Numbering(encoding)
    numbering.add(canonical(encoding.initial()))
    scout = _Scout(program, encoding, values, numbering, lumping)
    batch = min(max(_BATCH_BYTES // (8 * len(program.variables) + 8), 2048), 1 << 15)
    down, roles = [], []
    applies: _Parts[int] = defaultdict(list)
    sources: _Parts[tuple[int, int]] = defaultdict(list)
    targets: _Parts[tuple[int, int]] = defaultdict(list)

    def advance(keys: Keys) -> tuple[Step, Keys]:
        found = step(program, encoding, keys, values)
        return found, canonical(np.concatenate([keys[:, :0], *(move.targets for move in found.moves)], axis=1))

    done, second, ahead = 0, SecondCore(), None
    while done < numbering.count:
        scout.look_ahead(done)
        keys = numbering.keys[:, done : done + batch]
        found, reached = ahead() if ahead else advance(keys)
        following = numbering.keys[:, done + batch : done + 2 * batch]
        ahead = second.start(advance, following) if following.shape[1] == batch else None
        if found.faults:
            fault = min(found.faults, key=lambda fault: fault.position)
            raise explain(fault.culprit, encoding, keys[:, fault.position], values)
        down.append(found.down)
        roles.append(found.roles)
        shifted = {}
        for rule, positions in enumerate(found.applies):
            if positions.size:
                shifted[rule] = np.add(positions, done, dtype=np.int32)
                applies[rule].append(shifted[rule])
        if found.moves:
            numbers = numbering.add(reached)
            end = 0
            for move in found.moves:
                start, end = end, end + len(move.sources)
                same = move.sources is found.applies[move.rule]
                origins = shifted[move.rule] if same else np.add(move.sources, done, dtype=np.int32)
                sources[move.rule, move.branch].append(origins)
                targets[move.rule, move.branch].append(numbers[start:end])
        done += keys.shape[1]
        _check_size(program, encoding, numbering.count, max_states)
        progress(f"exploring: {numbering.count:,} states")
    return Space(
        program,
        encoding,
        numbering.keys.copy(),
        np.concatenate(down),
        np.concatenate(roles),
        *_gathered(program, applies, sources, targets),
        lumping,
    )


def _gathered(
    program: Program, applies: _Parts[int], sources: _Parts[tuple[int, int]], targets: _Parts[tuple[int, int]]
) -> tuple[tuple[Numbers, ...], tuple[tuple[Arrows, ...], ...], Arrows]:
    """Joins what the batches found, and lets their arrays go as it does."""
    total = sum(
        len(part) for (rule, _), parts in targets.items() if program.rules[rule].kind == "rate" for part in parts
    )
    rated, end = Arrows(np.empty(total, np.int32), np.empty(total, np.int32)), 0
    states, moves = [], []
    for number, rule in enumerate(program.rules):
        arrows = []
        for branch in range(len(rule.branches)):
            parts = sources.pop((number, branch), []), targets.pop((number, branch), [])
            if rule.kind == "rate" and parts[0]:
                start, end = end, end + sum(map(len, parts[0]))
                arrows.append(Arrows(*(np.concatenate(p, out=a[start:end]) for p, a in zip(parts, rated, strict=True))))
            else:
                arrows.append(Arrows(*map(_joined, parts)))
        # A branch that is possible wherever its rule applies shares the rule's array, and the reader knows it by that.
        count = sum(map(len, applies[number]))
        own = next((a.sources for a in arrows if len(a.sources) == count), None)
        states.append(_joined(applies[number]) if own is None else own)
        moves.append(tuple(a._replace(sources=states[-1]) if len(a.sources) == count else a for a in arrows))
        del applies[number]
    return tuple(states), tuple(moves), rated


def _unchanged(keys: Keys) -> Keys:
    return keys


def _joined(parts: list[Indices]) -> Numbers:
    return np.concatenate(parts, dtype=np.int32) if parts else np.empty(0, np.int32)


def _check_size(program: Program, encoding: Encoding, count: int, max_states: int) -> None:
    if count * encoding.words > max_states * min(encoding.words, 2):
        limit = f"{max_states:,} states"
        if count <= max_states:
            limit = f"{2 * max_states // encoding.words:,} states of {len(program.variables):,} variables"
        fix = "count identical parts in one variable, or raise --max-states"
        raise TooManyStatesError(f"the model has more than the limit of {limit}", program.variables[-1].span, fix)


class _Scout:
    """Decides when guessing pays: at once for a small model, then whenever the frontier stays thin."""

    def __init__(
        self, program: Program, encoding: Encoding, values: Values, numbering: Numbering, lumping: Lumping | None
    ) -> None:
        self._lumping = lumping
        self._canonical = lumping.canonical if lumping else _unchanged
        self._program, self._encoding, self._values, self._numbering = program, encoding, values, numbering
        self._budget = 1024
        self._patience = self._wait = 16

    def look_ahead(self, done: int) -> None:
        numbering = self._numbering
        before = numbering.count
        if before - done > _THIN:
            return
        if done:
            self._wait -= 1
            if self._wait > 0:
                return
            guesses = lookahead.along_the_chain(self._encoding, numbering.keys[:, -4 * _THIN :], self._budget)
        elif (
            box := self._lumping.representatives() if self._lumping else lookahead.whole_box(self._encoding)
        ) is not None:
            guesses = box
        else:
            return
        frontier = numbering.keys[:, done:]
        numbering.add(
            lookahead.reachable(self._program, self._encoding, self._values, frontier, guesses, self._canonical)
        )
        if numbering.count - before > self._budget // 8:
            self._budget = min(4 * self._budget, 1 << 16)
        elif done:
            self._patience *= 2
            self._budget, self._wait = 1024, self._patience
