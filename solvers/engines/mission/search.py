"""Builds the plans worth keeping from the parts up, one member of the structure at a time.

The system is the more reliable the more reliable any member is, so a plan that is beaten within a member
is beaten in the whole. In the outermost series or parallel group, prices on the limits rule out most of the rest.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from smod.compiler.components import Structure
from smod.compiler.expressions.arrays import Floats, Indices, Mask
from smod.solvers.engines.mission import dominance
from smod.solvers.engines.mission.dominance import Plans
from smod.solvers.engines.mission.goals import MEASURES, Request
from smod.solvers.engines.mission.parts import System
from smod.solvers.numerics.accuracy import EPSILON, Progress

_NO_MEMBER = Plans(np.zeros(1), np.zeros(1), np.ones((1, 0)))
_MOST_PAIRS = 2_000_000
_LEAST_GAIN = 1e-13  # a smaller gain in reliability is within its error
_SLACK = 1e-12  # keeps rounding from ruling out a plan that is on a limit


class Widths(NamedTuple):
    """The numbers of plans at which the search changes its method."""

    full: int = 60_000  # the most kept for 100 parts, counting each of their chances
    first: int = 400  # kept in a first pass, whose best plan bounds the second
    unpriced: int = 2000  # so few combinations are tried sooner than priced
    unsieved: int = 20_000  # so few are sorted sooner than sieved


class Plan(NamedTuple):
    actions: tuple[int, ...]  # for each part: the place of its action
    cost: float
    duration: float
    reliability: float


class _Pool(NamedTuple):
    """Plans, and where they come from: a part, or for each member joined the rows of both sides."""

    plans: Plans
    origin: int | tuple[tuple[_Pool, Indices, Indices], ...]


class Search:
    def __init__(self, system: System, request: Request, progress: Progress, widths: Widths) -> None:
        self._system, self._request, self._progress, self._widths = system, request, progress, widths
        self._limits = dict(request.limits)
        self._width = self._full_width = widths.full * min(max(100 // len(system.options), 1), 5)
        self._thinnings = 0

    @property
    def proved(self) -> bool:
        """Whether no plan was dropped for want of room."""
        return not self._thinnings

    def best(self) -> Plan | None:
        """Of equal plans the most reliable, then the cheapest. None if no plan meets the constraints."""
        self._width = self._widths.first
        first = self._best()
        if self.proved:
            return first
        if first and (aim := self._request.aim):
            self._limits[aim] = getattr(first, aim)
        self._width, self._thinnings = self._full_width, 0
        plans = [plan for plan in (self._best(), first) if plan]
        row = self._choice([np.array([getattr(plan, name) for plan in plans]) for name in MEASURES])
        return None if row is None else plans[row]

    def front(self) -> list[Plan]:
        """The plans that meet the constraints and that none beats in cost and reliability, cheapest first."""
        pool = self._joined(self._top())
        rows = np.flatnonzero(self._request.met(self._measures(pool.plans)))
        kept: list[int] = []
        for row in rows[dominance.undominated(pool.plans.at(rows), self._widths.unsieved, timed=False)].tolist():
            if not kept or pool.plans.chances[row, 0] > pool.plans.chances[kept[-1], 0] * (1 + _LEAST_GAIN):
                kept.append(row)
        return self._traced(pool, np.array(kept, np.intp))

    def _best(self) -> Plan | None:
        structure = self._system.mission.structure
        parallel = structure.needed == 1 < len(structure.members) and not self._system.spare
        members = list(map(self._pool, structure.members)) if parallel else self._top()
        combinations = math.prod(len(member.plans.costs) for member in members)
        if not combinations:
            return None
        if not self._request.aim or combinations <= self._widths.unpriced or len(members) == 1:
            return self._chosen(self._joined(members, int(parallel)))
        return self._best_by_prices(members, MEASURES.index(self._request.aim), parallel)

    def _best_by_prices(self, members: list[_Pool], aim: int, parallel: bool) -> Plan | None:
        """A plan's objective is at least the bound plus its members' regrets, so only small regrets need trying."""
        from smod.solvers.engines.mission.prices import additive, regrets_and_bound

        cost, duration, reliability = (self._limits[name] for name in MEASURES)
        limits = additive([np.array([value]) for value in (cost, duration, reliability * (1 - _SLACK))], parallel)[:, 0]
        limits[2] = limits[2] if reliability else math.inf
        tables = [additive(self._measures(member.plans), parallel) for member in members]
        priced = regrets_and_bound(tables, aim, limits)
        if not priced:
            return None
        regrets, bound, rounding = priced
        widest = sum(float(regret.max()) for regret in regrets)
        every = np.concatenate(regrets)
        gap = float(np.quantile(every[every > rounding], 0.02)) if every.max() > rounding else widest
        last = False
        while True:
            thinnings = self._thinnings
            plan = self._chosen(self._joined(members, int(parallel), regrets, gap + rounding))
            whole = thinnings == self._thinnings
            reached = math.inf
            if plan and (0 < plan.reliability < 1 or MEASURES[aim] != "reliability"):
                reached = float(additive([np.array([value]) for value in plan[1:]], parallel)[aim, 0]) - bound
            if reached <= gap or gap >= widest or (last and plan):
                return plan
            # Once plans are being dropped there is no proof to be had, and one wide search is the best use of time.
            gap, last = min(2 * gap if whole else widest if plan else 8 * gap, reached), not whole

    def _top(self) -> list[_Pool]:
        """The members of the outermost series. A part outside the structure is one that never fails."""
        members = [self._pool(member) for member in _in_series(self._system.mission.structure)]
        for place in self._system.spare:
            costs, durations, _ = self._system.options[place]
            members.append(_Pool(Plans(costs, durations, np.ones((len(costs), 1))), place))
        return members

    def _pool(self, member: Structure | int) -> _Pool:
        if isinstance(member, int):
            return _Pool(self._system.options[member], member)
        return self._joined([self._pool(inner) for inner in member.members], member.needed)

    def _joined(
        self, members: list[_Pool], needed: int = 0, regrets: Sequence[Floats] = (), gap: float = math.inf
    ) -> _Pool:
        """`needed` of the members must work. Without it they are the outermost series."""
        count, outermost = len(members), not needed
        needed = needed or count
        plans, regret, steps = _NO_MEMBER, np.zeros(1), []
        best = [float(member.plans.chances.max(initial=0)) for member in members]
        for done, member in enumerate(members, 1):
            self._progress(f"optimising: member {done:,} of {count:,}, {len(plans.costs):,} plans")
            own = regrets[done - 1] if regrets else np.zeros(len(member.plans.costs))
            left: Indices = np.arange(len(plans.costs))
            right: Indices = np.flatnonzero(own <= gap)
            room = _MOST_PAIRS * self._width // self._full_width * 4 // (3 + plans.chances.shape[1])
            if len(left) * len(right) > room:
                right = self._thinned(member.plans, right, max(math.isqrt(room), room // len(left)))
                left = self._thinned(plans, left, room // len(right))
            pairs = np.nonzero(regret[left, None] + own[right] <= gap)
            left, right = left[pairs[0]], right[pairs[1]]
            plans = _extended(plans.at(left), member.plans.at(right), done, needed, count)
            rows: Indices = np.flatnonzero(self._within_limits(plans, math.prod(best[done:]) if outermost else None))
            rows = rows[self._unbeaten(plans.at(rows))]
            if not (outermost and done == count):
                rows = self._thinned(plans, rows, max(self._width // plans.chances.shape[1], self._widths.first))
            plans, left, right = plans.at(rows), left[rows], right[rows]
            regret = regret[left] + own[right]
            steps.append((member, left, right))
        return _Pool(plans, tuple(steps))

    def _within_limits(self, plans: Plans, rest: float | None) -> Mask:
        """`rest` is the most that the reliability can yet be multiplied by."""
        costs, durations, chances = self._measures(plans)
        kept = (costs <= self._limits["cost"] * (1 + _SLACK)) & (durations <= self._limits["duration"] * (1 + _SLACK))
        return kept if rest is None else kept & (chances * rest >= self._limits["reliability"] * (1 - _SLACK))

    def _unbeaten(self, plans: Plans) -> Indices:
        if self._request.non_monotone:
            return dominance.distinct(plans, by_chance="reliability" not in self._request.non_monotone)
        return dominance.undominated(plans, self._widths.unsieved, timed=self._request.reads_duration)

    def _thinned(self, plans: Plans, rows: Indices, size: int) -> Indices:
        if len(rows) <= size:
            return rows
        self._thinnings += 1
        return rows[dominance.thinned(plans.at(rows), max(size // 4, 1), timed=self._request.reads_duration)]

    def _measures(self, plans: Plans) -> list[Floats]:
        system = self._system
        return [plans.costs / system.cost_ticks, plans.durations / system.duration_ticks, plans.chances[:, 0]]

    def _choice(self, measures: list[Floats]) -> int | None:
        assert self._request.score
        scores = self._request.read(self._request.score, measures)
        rows = np.flatnonzero(self._request.met(measures) & ~np.isnan(scores))
        if not len(rows):
            return None
        rows = rows[np.isclose(scores[rows], scores[rows].min(), rtol=5 * EPSILON, atol=0)]
        costs, durations, reliabilities = (values[rows] for values in measures)
        if self._request.aim == "reliability":
            return int(rows[np.lexsort((durations, costs))[0]])
        return int(rows[np.lexsort((durations, costs, -reliabilities))[0]])

    def _chosen(self, pool: _Pool) -> Plan | None:
        row = self._choice(self._measures(pool.plans))
        return None if row is None else self._traced(pool, np.array([row]))[0]

    def _traced(self, pool: _Pool, rows: Indices) -> list[Plan]:
        actions = np.zeros((len(rows), len(self._system.options)), np.intp)
        waiting = [(pool, rows)]
        while waiting:
            (_, origin), at = waiting.pop()
            if isinstance(origin, int):
                actions[:, origin] = at
                continue
            for member, left, right in reversed(origin):
                waiting.append((member, right[at]))
                at = left[at]
        measures = (values.tolist() for values in self._measures(pool.plans.at(rows)))
        return list(map(Plan, map(tuple, actions.tolist()), *measures))


def reliability_of(member: Structure | int, parts: Sequence[float]) -> float:
    """From the reliability of each part."""
    if isinstance(member, int):
        return float(parts[member])
    plans = _NO_MEMBER
    for done, inner in enumerate(member.members, 1):
        joining = plans._replace(chances=np.array([[reliability_of(inner, parts)]]))
        plans = _extended(plans, joining, done, member.needed, len(member.members))
    return float(plans.chances[0, 0])


def _extended(plans: Plans, member: Plans, done: int, needed: int, count: int) -> Plans:
    """Row by row, R(k, n) = R(k, n - 1) + p (R(k - 1, n - 1) - R(k, n - 1)): the chance that k of n members work.

    Only the k that can still decide the outcome are kept.
    """
    size = len(plans.costs)
    first_before, first = max(needed - (count - done + 1), 1), max(needed - (count - done), 1)
    before = np.hstack([np.ones((size, 1)), plans.chances, np.zeros((size, 1))])
    columns = np.arange(first, min(done, needed) + 1) - first_before + 1
    chances = before[:, columns] + member.chances * (before[:, columns - 1] - before[:, columns])
    return Plans(plans.costs + member.costs, plans.durations + member.durations, chances)


def _in_series(member: Structure | int) -> Iterator[Structure | int]:
    if isinstance(member, Structure) and member.needed == len(member.members):
        for inner in member.members:
            yield from _in_series(inner)
    else:
        yield member
