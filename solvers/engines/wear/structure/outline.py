"""What all resolutions share: the discrete states, the thresholds of the wear, and its schedule."""

from __future__ import annotations

import functools

import numpy as np

from smod.compiler.components import FIRST_WEAR
from smod.compiler.expressions import terms
from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.compiler.space.encoding import Keys
from smod.compiler.space.successors import RUNNING, STOPPED
from smod.solvers.engines.wear.mesh import Mesh, Resolution, approach, edges_for
from smod.solvers.engines.wear.structure import switches
from smod.solvers.engines.wear.structure.points import PointEncoding, Points, Rules
from smod.solvers.engines.wear.structure.schedule import Schedule
from smod.solvers.refusals import only_by_simulation
from smod.statelang.errors import NoAnswerError

_MOST_STATES = 60
_REPEATS = 6
_OVERSHOOT = 40  # in scales: no single jump goes further


class Outline:
    def __init__(self, program: Program, values: Values) -> None:
        _refuse_other_classes(program, values)
        self.program, self.values = program, values
        self.encoding = PointEncoding(program)
        self.states: Keys = self.encoding.initial()
        self.numbers = {tuple(self.states[:, 0].tolist()): 0}
        self._new_levels = [
            update.value
            for rule in program.rules
            for branch in rule.branches
            for update in branch.assignments
            if update.variable == FIRST_WEAR
        ]
        self._terms = [term for term in (*_terms_of(program), *self._new_levels) if switches.reads(term, FIRST_WEAR)]
        while True:
            self.thresholds = self._places(switches.switches_of(self._terms, FIRST_WEAR))
            bounds = np.concatenate([[0], self.thresholds, [2 * self.thresholds.max(initial=0.5)]])
            probes = np.append(0, (bounds[1:] + bounds[:-1]) / 2)
            rules = self.rules_at(probes)
            if not self._grow(rules):
                break
        roles = rules.step.roles.reshape(len(probes), -1)
        self.running = int(np.count_nonzero((roles == RUNNING).any(axis=0)))
        ends = np.flatnonzero((roles != STOPPED).any(axis=1))
        # Where corrective work takes every state from some level on, only one jump can carry the wear past it.
        self._bounded = len(ends) > 0 and 0 < ends[-1] < len(probes) - 1
        level = float(bounds[ends[-1]]) if self._bounded else float(self.thresholds.max(initial=0))
        self.schedule = Schedule(program.wear[0], self.encoding, self.states, values, level)
        self._level = level or self.schedule.scales[1]

    def rules_at(self, levels: Floats) -> Rules:
        return Rules(self.program, self.encoding, self.encoding.points(self.states, levels), self.values)

    def refusal(self, cause: str) -> NoAnswerError:
        return only_by_simulation(cause, self.program.wear[0].span, self.values)

    def _grow(self, rules: Rules) -> bool:
        known = len(self.numbers)
        for move in rules.moves() if self.program.variables else ():
            for state in move.targets[: self.encoding.words].T.tolist():
                self.numbers.setdefault(tuple(state), len(self.numbers))
        if len(self.numbers) > _MOST_STATES:
            raise self.refusal(f"the wear runs in more than {_MOST_STATES} discrete states")
        self.states = np.array(list(self.numbers), np.int64).T
        return len(self.numbers) > known

    def _places(self, found: list[Term]) -> Floats:
        search = functools.partial(
            switches.places, row=FIRST_WEAR, encoding=self.encoding, states=self.states, values=self.values
        )
        try:
            plain = search([s for s in found if not switches.is_repeating(s)], samples=switches.EVERY_SIZE)
            if not any(map(switches.is_repeating, found)):
                return plain
            return search(found, samples=np.linspace(1e-12, 1, 1000) * plain.max(initial=0))
        except switches.TooManySwitchesError:
            raise self.refusal("the rules change at too many levels of wear") from None

    @functools.cached_property
    def _far_edges(self) -> list[float]:
        """Ever wider panels beyond the last threshold, if the amount of wear still matters there."""
        levels = self._level * np.array([1 + 1e-6, 1.1, 1.7, 4.3, 100])
        evaluator = Points(self.encoding, self.encoding.points(self.states, levels), self.values).evaluator
        timing = {term for rule in self.program.rules if rule.law for term in rule.law.arguments.values()}
        read = (
            np.nan_to_num(evaluator.read(term).astype(float)).reshape(len(levels), -1)
            for term in self._terms
            if not (self._bounded and term in timing)
        )
        if not (self.thresholds > self._level).any() and all((rows == rows[0]).all() for rows in read):
            return []
        smallest, largest = self.schedule.scales
        reach = _OVERSHOOT * largest + (0 if self._bounded else 1000 * self._level)
        first = min(smallest, self._level)
        edges: list[float] = (self._level + first * 2 ** np.arange(np.log2(reach / first) + 1)).tolist()
        return edges

    @property
    def is_cut_off(self) -> bool:
        """Whether wear beyond the last edge of a mesh is misread."""
        return bool(self._far_edges) and not self._bounded

    @functools.cached_property
    def _corners(self) -> Floats:
        """The levels that an update carries onto a threshold."""
        moving = [term for term in self._new_levels if switches.reads(term, FIRST_WEAR)]
        found, levels = [], self.thresholds
        for _ in range(_REPEATS if moving else 0):
            bounds = [terms.constant(level) for level in levels.tolist()]
            levels = self._places([terms.make("<", [term, bound]) for term in moving for bound in bounds])
            found += levels[levels < max([self._level, *self._far_edges])].tolist()
            levels = levels[levels > self._level]  # from there, corrective work may follow itself at once
        return np.array(found)

    def mesh(self, resolution: Resolution) -> Mesh:
        thresholds = switches.distinct(np.concatenate([self.thresholds, self._corners, [self._level]]))
        near = thresholds <= self._level * (1 + switches.SAME)
        edges = edges_for(thresholds[near], self.schedule.scales[0], resolution)
        far = list(self._far_edges)
        for level in thresholds[~near & (thresholds < max(far, default=0))].tolist():
            far += approach(level, level - self._level, self.schedule.scales[0], resolution)
        return Mesh(np.append(0, switches.distinct(np.array(edges + far))), resolution.order)


def _terms_of(program: Program) -> list[Term]:
    found = [program.down, program.running_cost, *program.measures.values()]
    for rule in program.rules:
        found += [rule.guard, *rule.numbers()]
        found += [update.value for branch in rule.branches for update in branch.assignments if update.variable >= 0]
    return found


def _refuse_other_classes(program: Program, values: Values) -> None:
    first, *others = program.wear
    if others:
        raise only_by_simulation("the numerical method follows one wear process only", others[0].span, values)
    if any(switches.reads(term, FIRST_WEAR) for term in first.arguments.values()):
        raise only_by_simulation("the pace of this wear depends on the wear itself", first.span, values)
    for rule in program.rules:
        if rule.kind in ("after", "immediately"):
            cause = f"beside continuous wear, the numerical method takes transitions with a 'rate', not '{rule.kind}'"
            raise only_by_simulation(cause, rule.span, values)
        if rule.kind == "age" and rule.guard.reads_state:
            raise only_by_simulation("beside continuous wear, an age limit takes no condition", rule.span, values)
