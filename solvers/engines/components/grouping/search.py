"""The best partition of units into groups, and their best multiples of one base period."""

import math
from collections.abc import Sequence

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices
from smod.solvers.answer import Schedule
from smod.solvers.engines.components.grouping.curves import MARGIN, Curves
from smod.solvers.engines.components.stops import with_multiple

SAME_COST = 1e-11  # relative; the cost of a refined period is no more accurate
_MOST_PERIODS = 1500
_MOST_WORK = 4e8  # entries of cost tables read in one search for multiples
_WORK_OF_A_NODE = 20_000
_MOST_REFINED = 30


def by_groups(curves: Curves, labels: Sequence[int], ranges: Sequence[tuple[float, float]] = ()) -> Schedule:
    """Units of one label share a period, within that label's range. Each group pays for all its stops."""
    members = {label: {unit: 1 for unit, own in enumerate(labels) if own == label} for label in set(labels)}
    bests = {label: curves.together(units, *(ranges[label] if ranges else ())) for label, units in members.items()}
    cost = math.fsum(cost for cost, _ in bests.values())
    return Schedule(cost, tuple(bests[label][1] for label in labels), (1,) * len(labels))


def direct(curves: Curves, most: int, low: float = 0, high: float = math.inf) -> Schedule:
    """The best partition into at most `most` groups."""
    count = len(curves.units)
    periods = _best_periods(curves, most, low, high)
    best = by_groups(curves, [0] * count, [(low, high)])
    for _ in range(count):
        labels = np.array([unit(periods) for unit in curves.units]).argmin(axis=1)
        regrouped = by_groups(curves, labels.tolist(), [(low, high)] * len(periods))
        if regrouped.cost >= best.cost:
            break
        best, periods = regrouped, np.unique(regrouped.bases)
    # Periods too close for the grid to part still differ where the set-up is nearly free.
    apart = by_groups(curves, range(count), [(low, high)] * count) if most >= count else best
    return apart if apart.cost < best.cost else best


def _best_periods(curves: Curves, most: int, low: float, high: float) -> Floats:
    """A shortest path through the grid of periods.

    A unit whose cost has one minimum joins the group just below that minimum or the one just above.
    So the cost between two neighbouring groups depends on those two alone, whatever the life laws.
    """
    periods = np.append(curves.within(low, high), [math.inf] * (high == math.inf))
    table = np.array([curves.near(unit, periods) for unit in range(len(curves.units))])
    table[:, periods == math.inf] = curves.table[:, -1:]
    stops = curves.setup / periods
    # No group lies below every unit's own best period, or where it would cost more than one group of all.
    ceiling = (stops + table.sum(axis=0)).min() * (1 + MARGIN)
    with np.errstate(invalid="ignore"):
        regret = (table - table.min(axis=1, keepdims=True)).min(axis=0)
    useful = np.flatnonzero(stops + regret + table.min(axis=1).sum() <= ceiling)
    useful = useful[useful >= table.argmin(axis=1).min()]
    if not len(useful):
        return periods[-1:]
    useful = np.union1d(useful[:: -(-len(useful) // _MOST_PERIODS)], useful[-1:])
    periods, table, stops = periods[useful], table[:, useful], stops[useful]
    size = len(periods)
    between = np.where(np.tri(size, dtype=bool), math.inf, stops)
    reached, closing = stops.copy(), np.zeros(size)
    for costs, own in zip(table, table.argmin(axis=1), strict=True):
        between[:own, own:] += np.minimum(costs[:own, None], costs[own:])
        reached[own:] += costs[own:]
        closing[:own] += costs[:own]
    links: list[Indices] = []
    for _ in range(most - 1):
        through = reached[:, None] + between
        shorter = through.min(axis=0) < reached
        if not shorter.any():
            break
        links.append(np.where(shorter, through.argmin(axis=0), np.arange(size)))
        reached = np.minimum(reached, through.min(axis=0))
    path = [int(np.argmin(reached + closing))]
    for link in reversed(links):
        path.append(int(link[path[-1]]))
    return np.asarray(np.unique(periods[path]))


def indirect(
    curves: Curves, allowed: Sequence[Sequence[int]], low: float = 0, high: float = math.inf, *, optional: bool = False
) -> tuple[Schedule, bool]:
    """The best base period with one allowed multiple for each unit, and whether the search was completed.

    If `optional`, a unit may also be left without planned work.
    """
    bases = curves.within(low, high)
    count = len(curves.units)
    idle = Schedule(float(curves.table[:, -1].sum()), (math.inf,) * count, tuple(own[0] for own in allowed))
    if not bases.size:
        return idle, True
    search = _Multiples(curves, allowed, bases, optional)
    schedules = [idle] if high == math.inf else []
    for multiples, start in search.candidates():
        planned = {unit: multiple for unit, multiple in enumerate(multiples) if multiple}
        if planned:
            cost, base = curves.together(planned, low, high, start)
            cost += sum(curves.table[unit, -1] for unit in range(count) if unit not in planned)
            own = tuple(base if multiple else math.inf for multiple in multiples)
            schedules.append(Schedule(float(cost), own, tuple(multiple or 1 for multiple in multiples)))
    least = min((schedule.cost for schedule in schedules), default=math.inf)
    # Twice the multiples of half the base period are the same schedule.
    equal = [schedule for schedule in schedules if schedule.cost <= least * (1 + SAME_COST)]
    return max(equal, key=lambda schedule: min(schedule.bases), default=idle), search.work < _MOST_WORK


class _Multiples:
    """Branch and bound over the multiples at which there is a stop, for all base periods of a grid at once.

    Once the stops are fixed, each unit takes the best multiple that falls on them, whatever the others do.
    """

    def __init__(self, curves: Curves, allowed: Sequence[Sequence[int]], bases: Floats, optional: bool) -> None:
        self._curves, self._allowed = curves, [set(own) for own in allowed]
        self._numbers = sorted(set().union(*self._allowed))
        self._never = curves.table[:, -1:] if optional else np.full((len(allowed), 1), math.inf)
        self._near_best: dict[tuple[int, ...], tuple[float, float]] = {}
        self.work = 0.0
        free = np.repeat(self._never, len(bases), axis=1)
        floor = np.full(len(bases), math.inf)
        for number in reversed(self._numbers):
            free = np.minimum(free, self._costs(number, bases))
            floor = np.minimum(floor, curves.setup / (number * bases) + free.sum(axis=0))
        self._best = float((curves.setup / (math.gcd(*self._numbers) * bases) + free.sum(axis=0)).min())
        self._bases = bases[floor <= self._best * (1 + MARGIN)]
        self._tables = np.array([self._costs(number, self._bases) for number in self._numbers])
        self._later = np.minimum.accumulate(self._tables[::-1])[::-1]

    def _costs(self, number: int, bases: Floats) -> Floats:
        barred = np.full(len(bases), math.inf)
        periods = number * bases
        return np.array(
            [self._curves.near(u, periods) if number in own else barred for u, own in enumerate(self._allowed)]
        )

    def candidates(self) -> list[tuple[tuple[int, ...], float]]:
        """The choices of multiples too near the best for the grid to tell, each with its base period."""
        columns = np.arange(len(self._bases))
        if self._curves.setup:
            self._branch(0, {}, frozenset(), np.repeat(self._never, len(columns), axis=1), columns, len(self._allowed))
        elif columns.size:
            self._record(np.minimum(self._never, self._later[0]).sum(axis=0), list(range(len(self._numbers))), columns)
        ranked = sorted(self._near_best.items(), key=lambda item: item[1])
        distinct: dict[tuple[int, ...], tuple[tuple[int, ...], float]] = {}
        for multiples, (cost, base) in ranked:
            if cost <= ranked[0][1][0] * (1 + MARGIN):
                divisor = math.gcd(*multiples) or 1
                reduced = tuple(multiple // divisor for multiple in multiples)
                inside = base * divisor <= self._bases[-1]
                if inside and all(k in own or not k for k, own in zip(reduced, self._allowed, strict=True)):
                    multiples, base = reduced, base * divisor
                distinct.setdefault(multiples, (multiples, base))
        return list(distinct.values())[:_MOST_REFINED]

    def _branch(
        self, first: int, signs: dict[int, int], due: frozenset[int], costs: Floats, live: Indices, spare: int
    ) -> None:
        """`due` are the places of the multiples that fall on the stops so far, and `costs` each unit's best there.

        Each series of stops must serve a unit of its own, so at most `spare` more are added.
        """
        numbers = self._numbers
        for place in range(first, len(numbers)):
            if place in due:
                continue
            if self.work >= _MOST_WORK and self._near_best:
                return
            more = with_multiple(signs, numbers[place])
            stops = self._curves.setup * math.fsum(sign / n for n, sign in more.items()) / self._bases[live]
            floor = stops + np.minimum(costs, self._later[place][:, live]).sum(axis=0)
            self.work += costs.size + _WORK_OF_A_NODE + 200 * len(more)
            kept = floor <= self._best * (1 + MARGIN)
            if not kept.any():
                continue
            added = [p for p in range(place, len(numbers)) if numbers[p] % numbers[place] == 0 and p not in due]
            columns, reached = live[kept], costs[:, kept]
            for other in added:
                reached = np.minimum(reached, self._tables[other][:, columns])
            self.work += reached.size * len(added)
            self._record(stops[kept] + reached.sum(axis=0), sorted(due.union(added)), columns)
            # A stop that no unit would use only adds to the cost.
            if spare > 1 and (reached < costs[:, kept]).any():
                self._branch(place + 1, more, due.union(added), reached, columns, spare - 1)

    def _record(self, totals: Floats, due: list[int], columns: Indices) -> None:
        self._best = min(self._best, float(totals.min()))
        numbers = np.array([0, *(self._numbers[place] for place in due)])
        near = np.flatnonzero((totals <= self._best * (1 + MARGIN)) & (totals < math.inf))
        for row in near[np.argsort(totals[near])][: 2 * _MOST_REFINED]:
            costs = np.vstack([self._never.T, self._tables[due, :, columns[row]]])
            multiples = tuple(numbers[costs.argmin(axis=0)].tolist())
            entry = (float(totals[row]), float(self._bases[columns[row]]))
            self._near_best[multiples] = min(self._near_best.get(multiples, entry), entry)
            self.work += _WORK_OF_A_NODE
