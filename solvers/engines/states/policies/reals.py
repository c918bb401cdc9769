"""The best real decisions for given integer ones: the rules that choose a method."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from smod.compiler.expressions import terms
from smod.compiler.expressions.values import Settings
from smod.compiler.process import Process
from smod.compiler.usage import Use, uses
from smod.solvers.answer import Solver
from smod.solvers.engines.states.policies.decision_process import UnsuitableError
from smod.solvers.engines.states.policies.policy_iteration import PolicyIteration
from smod.solvers.numerics.accuracy import DIRECT_TOLERANCE
from smod.solvers.search.alternatives import Strategy, search_by
from smod.solvers.search.axes import Axis, free_axes, real_axes, time_scales
from smod.solvers.search.linear_form import NOT_PER_TIME, Weights, weights_of
from smod.solvers.search.trials import Choices, Objective, Score, Trial, best_of, measures_scored, score_term, sides
from smod.statelang.errors import SmodError

POLICY_ITERATION = "policy iteration"
SEARCH = "global search and polish"


class RealSearch:
    def __init__(self, objective: Objective, fixed: Choices, keys: Sequence[str]) -> None:
        self._objective = objective
        self.methods: list[str] = []
        self._start = {**fixed, **_feasible_start(objective, fixed, keys)}
        self._process = process = objective.compiler.process({**objective.settings, **self._start}, lumped=True)
        self._uses = uses(process, keys)
        if any(key in process.space.program.folded for key in keys):  # then what is read may change
            self._uses = {key: self._uses.get(key, [Use(None, process.landings.nonzero()[0])]) for key in keys}
        self._scales = time_scales(process)
        self._axes = real_axes(process, {key: self._uses[key] for key in keys if key in self._uses}, self._scales)

    def best(self) -> Trial:
        if not self._axes:
            return self._objective(self._start)
        by_state = _by_state(self._axes, self._uses)
        others = [axis for axis in self._axes if axis.key not in by_state]
        intervals = [axis for axis in self._axes if axis.key in by_state]
        seeds: list[Choices] = [self._start]
        if intervals and (len(intervals) > 1 or not others):
            try:
                best = self._iterate(self._process, self._start, intervals, seeds, final=not others)
                if others:
                    best = self._search(lambda choices: self._nested(choices, intervals), [self._start], others)
                    seeds.append(best.choices)
                self.methods.append(POLICY_ITERATION)
                if not best.violation and not (others and best.slacks):
                    return best
            except UnsuitableError:
                pass
        return self._search(self._objective, seeds, self._axes)

    def by(self, strategy: Strategy) -> Trial:
        self.methods.append(strategy.method)
        return prefer_bounds(self._objective, search_by(strategy, self._objective, self._start, self._axes), self._axes)

    def _search(self, score: Score, seeds: Sequence[Choices], axes: Sequence[Axis]) -> Trial:
        from smod.solvers.search.multistart import search

        self.methods.append(SEARCH)
        return prefer_bounds(score, search(score, seeds, axes), axes)

    def _nested(self, choices: Choices, intervals: list[Axis]) -> Trial:
        choices = {**choices, **{axis.key: self._start[axis.key] for axis in intervals}}
        try:
            process = self._objective.compiler.process({**self._objective.settings, **choices}, lumped=True)
            return self._iterate(process, choices, intervals, None, final=False)
        except (SmodError, UnsuitableError):
            return self._objective(choices)

    def _iterate(
        self,
        process: Process,
        start: Choices,
        intervals: list[Axis],
        seeds: list[Choices] | None,
        *,
        final: bool,
    ) -> Trial:
        """The best intervals, constraints aside. If they are infeasible, `seeds` gains starts for a search."""
        program = process.space.program
        assert program.objective
        weights = weights_of(score_term(program.objective), process.values)
        if weights is None or process.space is not self._process.space:
            raise UnsuitableError
        measures = [name for name in measures_scored(program) if name not in NOT_PER_TIME]
        iteration = PolicyIteration(process, intervals, self._uses, measures, 1e12 * self._scales[1])
        tolerance = self._objective.accuracy.tolerance or DIRECT_TOLERANCE
        plain, bounded = iteration.solve(weights, tolerance)
        build = self._retimed if final and all(axis.is_the_time for axis in intervals) else None
        best = self._objective({**start, **bounded}, final=final, build=build)
        if bounded != plain and (best.violation or math.inf in bounded.values()):
            other = self._objective({**start, **plain}, build=build)
            best = best if best.as_good_as(other) else other
        if best.violation == math.inf:
            raise UnsuitableError
        if best.violation and seeds is not None:
            for number, constraint in enumerate(program.constraints):
                smaller, larger = sides(constraint)
                excess = weights_of(terms.make("+", [smaller, terms.make("negate", [larger])]), process.values)
                if best.slacks[number] < 0 and excess:
                    seeds += self._priced(iteration, start, weights, excess, number)
        return best

    def _retimed(self, settings: Settings) -> Process:
        """Where each decision is the interval of one state and nothing else, the rest need not be filled again."""
        intervals = {int(self._uses[axis.key][0].states[0]): float(settings[axis.key]) for axis in self._axes}
        return self._objective.compiler.retimed(self._process, settings, intervals)

    def _priced(
        self, iteration: PolicyIteration, start: Choices, weights: Weights, excess: Weights, number: int
    ) -> list[Choices]:
        """The best policies on either side of a constraint, by bisection on its Lagrange multiplier."""
        found: dict[bool, Choices] = {}
        low, high = -60.0, 60.0
        for _ in range(16):
            middle = (low + high) / 2
            names = {*weights, *excess}
            priced = {name: weights.get(name, 0) + math.exp(middle) * excess.get(name, 0) for name in names}
            trial = self._objective({**start, **iteration.solve(priced, 0.0)[0]})
            if not trial.slacks:
                break
            found[trial.slacks[number] >= 0] = trial.choices
            low, high = (low, middle) if trial.slacks[number] >= 0 else (middle, high)
        return list(found.values())


def _feasible_start(objective: Objective, fixed: Choices, keys: Sequence[str]) -> dict[str, float]:
    """The declared values, moved inside their ranges: a bound may hide a part of the model."""
    program, values = objective.compiler.program({**objective.settings, **fixed})
    start = {}
    for key in keys:
        domain, value = (
            program.parameters[key].domain,
            values.scalar(terms.Term("parameter", "real", data=key)),
        )
        assert domain
        low, high = float(domain.low), float(domain.high)
        inside = (low + high) / 2 if high - low < math.inf else min(max(1.0, 2 * low), high - 1)
        start[key] = low if low == high else float(value) if low < value < high else inside
    return start


def search_freely(
    objective: Objective, solver: Solver, fixed: Choices, keys: Sequence[str], strategy: Strategy | None
) -> Trial:
    """The search for a model that has no states to tell what each decision does."""
    from smod.solvers.search.multistart import search

    start = {**fixed, **_feasible_start(objective, fixed, keys)}
    program, values = objective.compiler.program({**objective.settings, **start})
    axes = free_axes(program, values, keys, solver.time_scales(program, values))
    best = search_by(strategy, objective, start, axes) if strategy else search(objective, [start], axes)
    return prefer_bounds(objective, best, axes)


def _by_state(axes: Sequence[Axis], found: Mapping[str, list[Use]]) -> set[str]:
    """The decisions that are the one interval of one state, and nothing else."""
    states = {}
    for axis in axes:
        first, *rest = found[axis.key]
        if not rest and first.clock and first.clock.kind == "inspect" and len(first.states) == 1:
            states[axis.key] = int(first.states[0])
    counts = Counter(states.values())
    return {key for key, state in states.items() if counts[state] == 1}


def prefer_bounds(score: Score, best: Trial, axes: Sequence[Axis]) -> Trial:
    """Moves each real decision to a bound that is as good, infinity first."""
    target = best
    for axis in axes:
        if not axis.domain.integer and not target.violation:
            for bound in (float(axis.domain.high), float(axis.domain.low)):
                trial = score({**best.choices, axis.key: bound})
                if trial.as_good_as(target):
                    best, target = trial, best_of(target, trial)
                    break
    return best
