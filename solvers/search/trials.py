"""Scores a choice of decisions against the objective and the constraints."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from smod.compiler.driver import Compiler, silent
from smod.compiler.expressions import terms
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Settings, Values
from smod.compiler.process import Process
from smod.compiler.program import Constraint, Goal, Program
from smod.solvers.answer import Evaluation
from smod.solvers.engines.selection import solve
from smod.solvers.engines.states.long_run import evaluate
from smod.solvers.numerics.accuracy import DIRECT_TOLERANCE, Accuracy
from smod.solvers.refusals import StandstillError
from smod.statelang.errors import NoAnswerError, SmodError

Choices = Mapping[str, float]
Build = Callable[[Settings], Process]

_UNAVAILABILITY = Term("measure", "real", data="unavailability")


class Trial(NamedTuple):
    choices: Choices
    violation: float  # 0 if feasible, infinite if the model has no answer there
    score: float  # lower is better
    slacks: tuple[float, ...]  # for each constraint, relative
    tolerance: float = DIRECT_TOLERANCE

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.score

    def as_good_as(self, other: Trial) -> bool:
        if self.violation or other.violation:
            return self.violation <= other.violation
        margin = max(self.tolerance, other.tolerance) * abs(other.score)
        return self.score <= other.score + (margin if margin < math.inf else 0)


Score = Callable[[Choices], Trial]


def best_of(*trials: Trial) -> Trial:
    return min(trials, key=lambda trial: trial.rank)


def score_term(goal: Goal) -> Term:
    """What to minimise. Availability gives way to its complement, which keeps its digits near 1."""
    if _is_availability(goal.term):
        return _UNAVAILABILITY if goal.maximize else terms.make("negate", [_UNAVAILABILITY])
    return terms.make("negate", [goal.term]) if goal.maximize else goal.term


def sides(constraint: Constraint) -> tuple[Term, Term]:
    """The smaller side and the larger, likewise in terms of unavailability."""
    pair = (constraint.smaller, constraint.larger)
    if not any(map(_is_availability, pair)):
        return pair
    larger, smaller = (
        _UNAVAILABILITY if _is_availability(side) else terms.make("+", [terms.ONE, terms.make("negate", [side])])
        for side in pair
    )
    return smaller, larger


def _is_availability(term: Term) -> bool:
    return term.operation == "measure" and term.data == "availability"


def measures_read(*roots: Term) -> list[str]:
    return sorted({leaf.data for leaf in terms.leaves(*roots) if leaf.operation == "measure"})


def measures_scored(program: Program) -> list[str]:
    assert program.objective
    return measures_read(score_term(program.objective), *(side for c in program.constraints for side in sides(c)))


class Objective:
    def __init__(self, compiler: Compiler, settings: Settings, accuracy: Accuracy, also: list[str]) -> None:
        """`also` names further measures to compute when a trial is likely to be the last."""
        self.compiler = compiler
        self.settings = settings
        self.accuracy = accuracy
        self.first_error: SmodError | None = None
        self.out_of_reach: SmodError | None = None
        self._also = also
        self._known: dict[frozenset[tuple[str, float]], Trial] = {}
        self._kept: tuple[Choices, Evaluation] | None = None

    def __call__(self, choices: Choices, *, final: bool = False, build: Build | None = None) -> Trial:
        """`build` is a quicker way to the process than compiling it."""
        key = frozenset(choices.items())
        if key not in self._known:
            self.accuracy.progress(f"optimising: trial {len(self._known) + 1:,}")
            try:
                self._known[key] = self.scored(choices, self.evaluation(choices, final=final, build=build))
            except SmodError as error:
                self._known[key] = self.failed(choices, error)
        return self._known[key]

    @property
    def trials(self) -> int:
        return len(self._known)

    def failed(self, choices: Choices, error: SmodError) -> Trial:
        self.first_error = self.first_error or error
        at_bound = any(value in (0, math.inf, -math.inf) for value in choices.values())
        # A model often has no meaning at 0 or infinity. Elsewhere, the user must hear of the gap.
        if not isinstance(error, StandstillError) and (isinstance(error, NoAnswerError) or not at_bound):
            self.out_of_reach = error
        return Trial(choices, math.inf, math.inf, ())

    def evaluation(self, choices: Choices, *, final: bool, build: Build | None = None) -> Evaluation:
        if self._kept and self._kept[0] == choices:
            return self._kept[1]
        settings, accuracy = {**self.settings, **choices}, self.accuracy._replace(progress=silent, searching=not final)
        process = build(settings) if build else None
        program = process.space.program if process else self.compiler.program(settings)[0]
        names = list(dict.fromkeys([*(self._also if final else []), *measures_scored(program)]))
        found = evaluate(process, names, accuracy) if process else solve(self.compiler, settings, names, accuracy)
        if final:
            self._kept = (choices, found)
        return found

    def scored(self, choices: Choices, evaluation: Evaluation) -> Trial:
        program = evaluation.program
        assert program.objective
        read = Values(program.parameters, evaluation.values.settings, evaluation.measures).defined
        slacks, violation = [], 0.0
        for constraint in program.constraints:
            smaller, larger = (float(read(side, "the constraint")) for side in sides(constraint))
            size = max(abs(smaller), abs(larger))
            slacks.append((larger - smaller) / size if 0 < size < math.inf else (larger > smaller) - (larger < smaller))
            if slacks[-1] < 0 or (constraint.strict and not slacks[-1]):
                violation += max(-slacks[-1], 1e-300)
        score = float(read(score_term(program.objective), "the objective"))
        return Trial(choices, violation, score, tuple(slacks), evaluation.tolerance)
