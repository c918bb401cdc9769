"""Solves a large network in which wear never goes back between restarts, a node at a time and without subtraction.

A timed node of a period holds a profile: its mass by the number of jumps left before the clock expires.
That depends only on the nodes before it, so one pass from each restart gives a whole cycle.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.process import Edges
from smod.compiler.space.second_core import SecondCore
from smod.solvers.engines.states.networks.network import NONE, Network, certain, edges_of
from smod.solvers.engines.states.regenerative.embedded import Flows
from smod.solvers.engines.states.regenerative.jump_counts import UNLIKELY, Counts, JumpCounter, TooStiffError
from smod.solvers.engines.states.regenerative.periods import Period
from smod.solvers.engines.states.time_rules import time_beyond
from smod.solvers.numerics.accuracy import EPSILON, SUBNORMAL, TINY, Accuracy, Progress
from smod.solvers.numerics.linear.stationary import stationary

METHOD = "uniformisation and subtraction-free substitution"

_MOST_RESTARTS = 8
_MOST_WORK = 2e10  # floats moved along the links, in all passes
_MOST_HELD = 1e8  # floats in the profiles that are held at once
_MOST_JUMPS = 1e7
_SPARSE = 3  # times more work is risked where profiles are likely to be trimmed
_MANY_MOVES, _FEW_JUMPS = 250_000, 30  # with more moves and fewer jumps, iteration on whole vectors is quicker

# A cycle starts with a large mass and profiles rest on a floor, which keeps them off the slow subnormal numbers.
_MASS, _NOTHING = 1e100, 1e-205
_FLOOR = 1e-230
_FADED = _NOTHING / _MASS / 1e10  # a share that leaves nothing of any mass, even summed over a whole profile
_LONG = 2048  # from here on, trimming saves more than it costs


class Order(NamedTuple):
    nodes: list[int]  # each after all that lead to it, unless it is a restart
    restarts: list[int]
    moves: Edges  # within the periods
    exits: Edges  # out of them, and outside
    widest: int  # the most profiles that are held at once


def solve_one_way(network: Network, periods: list[Period], accuracy: Accuracy) -> Flows | None:
    """None if the network has too many loops, or another method suits it better."""
    within = [edges_of(period.rates, period.timed, period.timed) for period in periods]
    leaving = [edges_of(period.leaving, period.timed, period.exits) for period in periods]
    outer = network.edges.where(network.periods[network.edges.sources] == NONE)
    moves, exits = _without_loops(Edges.join(within)), _without_loops(Edges.join([outer, *leaving]))
    if len(moves.sources) > _MANY_MOVES and all(_span(period) < _FEW_JUMPS for period in periods):
        return None
    if (order := _order(network, moves, exits)) is None:
        return None
    affordable = _MOST_WORK / ((len(moves.sources) + 1) * (len(order.restarts) + 1))
    attempts = [(TINY, affordable), *([] if accuracy.careful else [(UNLIKELY, affordable)])]
    if all(law.is_fixed for law in network.draws.laws):  # mass then fills a short stretch of each profile
        attempts.append((TINY, affordable * _SPARSE))
    for negligible, most in attempts:
        most_jumps = min(most, _MOST_HELD / order.widest, _MOST_JUMPS)
        with contextlib.suppress(TooStiffError):
            chains = [JumpCounter(period, negligible, most_jumps) for period in periods]
            break
    else:
        return None
    passes = _Passes(network, periods, chains, order)
    cycles, returns = zip(*(passes.cycle(restart, accuracy.progress) for restart in order.restarts), strict=True)
    # No restart is out of reach, however rarely it comes.
    numbers = np.arange(len(returns))
    embedded = edges_of(np.maximum(returns, SUBNORMAL), numbers, numbers)
    weights = stationary(embedded, len(returns), accuracy, SecondCore()).values
    values = weights @ np.array(cycles)
    values[values < TINY] = 0
    passes.keep_expiries(values)
    for period in periods:
        values[period.passed] = values[period.timed] @ period.passages
    if negligible == TINY:
        return Flows(values, passes.error, METHOD)
    largest = np.where(network.timed, values[network.timed].max(), values[~network.timed].max())
    return Flows(values, passes.error, METHOD, negligible * largest)


def _span(period: Period) -> float:
    """How many of the fastest transitions the longest clock can span."""
    longest = max(time_beyond(law, EPSILON / 2) for law in period.draws.used_laws())
    return longest * float((period.rates.sum(axis=1) + period.leak).max())


def _without_loops(edges: Edges) -> Edges:
    return edges.where(edges.sources != edges.targets)


def _rows(edges: Edges, size: int) -> list[list[tuple[int, float]]]:
    matrix = edges.matrix(size)
    pairs, starts = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)), matrix.indptr.tolist()
    return [pairs[starts[node] : starts[node + 1]] for node in range(size)]


def _order(network: Network, moves: Edges, exits: Edges) -> Order | None:
    """Kahn's sort. Where it sticks, the first node that an untimed one leads to becomes a restart."""
    draws, size = network.draws, network.size
    # A clock that finds its own state unchanged is drawn again, and that loop is summed on the spot.
    onward = network.timed & (network.periods != NONE)
    onward[draws.entries[network.expiry[draws.entries] == draws.nodes]] = False
    sources = np.concatenate([np.flatnonzero(onward), draws.nodes])
    clocks = certain(sources, np.concatenate([network.expiry[onward], draws.entries]))
    graph = Edges.join([moves, exits, clocks]).matrix(size)
    waiting, starts, targets = np.bincount(graph.indices, minlength=size).tolist(), graph.indptr, graph.indices
    candidates = iter(np.unique(exits.targets[~network.timed[exits.sources]]).tolist())
    nodes = [node for node in range(size) if not waiting[node]]
    restarts: list[int] = []
    for place in range(size):
        if place == len(nodes):
            restart = next((node for node in candidates if waiting[node] > 0), None)
            if restart is None or len(restarts) == _MOST_RESTARTS:
                return None
            waiting[restart] = 0
            restarts.append(restart)
            nodes.append(restart)
        for target in targets[starts[nodes[place]] : starts[nodes[place] + 1]].tolist():
            waiting[target] -= 1
            if not waiting[target]:
                nodes.append(target)
    position = np.argsort(nodes)
    first = position.copy()
    np.minimum.at(first, moves.targets, position[moves.sources])
    widest = int(np.cumsum(np.bincount(first, minlength=size) - 1).max()) + 1
    return Order(nodes, restarts, moves, exits, widest) if restarts else None


def _drawn(counts: Counts) -> Profile:
    return Profile(counts.chances[counts.fewest :][::-1], counts.fewest)


class _Passes:
    def __init__(self, network: Network, periods: list[Period], chains: list[JumpCounter], order: Order) -> None:
        size, moves, exits = network.size, order.moves, order.exits
        self._order = order
        self._moves, self._exits = _rows(moves, size), _rows(exits, size)
        self._expiry: list[int] = network.expiry.tolist()
        rates, stays = np.zeros((2, size))
        outflow = np.bincount(exits.sources, exits.weights, size)
        self._draws: dict[int, list[tuple[int, Callable[[], Counts]]]] = {}  # by entry
        for period, chain in zip(periods, chains, strict=True):
            rates[period.timed], stays[period.timed], outflow[period.timed] = chain.rate, chain.stays, chain.outflow
            # The order of the nodes may come round to each law many times, so as many are kept as memory allows.
            kept = max(int(_MOST_HELD / 2 / len(chains) / (chain.longest + 1)), 1)
            counts, draws = functools.lru_cache(kept)(chain.counts), period.draws
            entries = period.timed[draws.entries].tolist()
            for node, entry, number in zip(draws.nodes.tolist(), entries, draws.choice.tolist(), strict=True):
                self._draws.setdefault(entry, []).append((node, functools.partial(counts, draws.laws[number])))
        outflow[network.draws.nodes] = 1
        self._rates, self._stays, self._outflow = rates.tolist(), stays.tolist(), outflow.tolist()
        self._longest = dict.fromkeys(np.unique(network.periods).tolist(), 0)
        self._period_of: list[int] = network.periods.tolist()
        self.error = 0.0

    def cycle(self, restart: int, progress: Progress) -> tuple[Floats, list[float]]:
        """The flows from a restart until the next, and the chance of each being the next."""
        size, restarts = len(self._rates), self._order.restarts
        inflow, flows, excess_time = [0.0] * size, [0.0] * size, [0.0] * size
        profiles: dict[int, Profile] = {}
        roundings = 0.0
        for place, node in enumerate(self._order.nodes):
            if place % 4096 == 0:
                progress(f"following a cycle: {place / size:.0%}")
            rate, outflow = self._rates[node], self._outflow[node]
            if not rate:
                arrived = _MASS * (node == restart) if node in restarts else inflow[node]
                flow = arrived / outflow if arrived > _NOTHING else 0.0
            elif (profile := self._profile(node, profiles.pop(node, None), inflow, flows, excess_time)) is None:
                flow = 0.0
            else:
                jumping = profile.jumping()
                flow = float(jumping.masses.sum()) / rate
                if flow * rate > _NOTHING:
                    for target, weight in self._moves[node]:
                        profiles[target] = added(profiles.get(target), jumping.times(weight / rate))
                roundings += min(flow * outflow / _MASS, 1) * min(profile.length, rate / (outflow or rate))
            if excess_time[node]:  # once the jumps are no longer counted, the rest of the time passes where they end
                for target, weight in self._moves[node]:
                    excess_time[target] += excess_time[node] * weight / outflow
                flow += 0.0 if outflow else excess_time[node]
            flows[node] = flow
            for target, weight in self._exits[node]:
                inflow[target] += flow * weight
        self.error = max(self.error, EPSILON * (roundings + max(self._longest.values()) + size))
        return np.array(flows) / _MASS, [inflow[node] / _MASS for node in restarts]

    def _profile(
        self, node: int, arriving: Profile | None, inflow: list[float], flows: list[float], excess_time: list[float]
    ) -> Profile | None:
        """Adds the clocks that are drawn at the node to what arrives there, and passes on those that expire."""
        stay, expiry, period = self._stays[node], self._expiry[node], self._period_of[node]
        again = None
        for draw, counts_of in self._draws.get(node, ()):
            if draw == expiry:
                again = counts_of
            elif flows[draw]:
                counts = self._noted(counts_of(), period)
                arriving = added(arriving, _drawn(counts).times(flows[draw]))
                excess_time[node] += flows[draw] * counts.excess
        profile = None if arriving is None else arriving.with_self_loops(stay)
        expired = 0.0 if profile is None else profile.expired
        inflow[expiry] += expired
        if again and (drawn := flows[expiry] + (0 if expiry in self._order.restarts else expired)) > _NOTHING:
            counts = self._noted(again(), period)
            own = _drawn(counts).times(_MASS).with_self_loops(stay)
            jumps = float(own.jumping().masses.sum()) / _MASS
            flows[expiry] = drawn / (jumps * self._outflow[node] / self._rates[node])
            excess_time[node] += flows[expiry] * counts.excess
            profile = added(profile, own.times(flows[expiry] / _MASS))
        return profile

    def _noted(self, counts: Counts, period: int) -> Counts:
        self.error = max(self.error, counts.error)
        self._longest[period] = max(self._longest[period], len(counts.chances))
        return counts

    def keep_expiries(self, flows: Floats) -> None:
        """Multiplies the flow at each draw by the chance that its clock expires, from a pass backwards."""
        readers = [0] * len(flows)
        for row in self._moves:
            for target, _ in row:
                readers[target] += 1
        # The chance of still being in the period, by the number of jumps made; absent where it is 1 throughout.
        staying: dict[int, Floats] = {}
        for node in reversed(self._order.nodes):
            rate, moves = self._rates[node], self._moves[node]
            for target, _ in moves:
                readers[target] -= 1
            ahead = [staying.get(target) if readers[target] else staying.pop(target, None) for target, _ in moves]
            if not rate or not flows[node] or not (self._exits[node] or any(part is not None for part in ahead)):
                continue
            onward = np.zeros(self._longest[self._period_of[node]])
            onward[0] = 1
            for part, (_, weight) in zip(ahead, moves, strict=True):
                onward[1:] += weight / rate * (1 if part is None else part[:-1])
            still_inside = with_self_loops(onward, self._stays[node])
            if readers[node]:
                staying[node] = still_inside
            for draw, counts_of in self._draws.get(node, ()):
                if flows[draw]:
                    chances = counts_of().chances
                    flows[draw] *= chances @ still_inside[: len(chances)]


class Profile(NamedTuple):
    """Only the stretch that holds mass is stored."""

    masses: Floats  # with the most jumps left first
    fewest: int = 0  # the jumps left at the last entry

    @property
    def length(self) -> int:
        return len(self.masses) + self.fewest

    @property
    def expired(self) -> float:
        return 0.0 if self.fewest else float(self.masses[-1])

    def jumping(self) -> Profile:
        """The mass that makes another jump, with one fewer left."""
        return Profile(self.masses, self.fewest - 1) if self.fewest else Profile(self.masses[:-1])

    def times(self, factor: float) -> Profile:
        return Profile(self.masses * factor, self.fewest)

    def with_self_loops(self, stay: float) -> Profile:
        """With all the jumps that leave the state as it is."""
        masses, fewest = self
        if fewest and stay:
            longest = math.log(_FADED) / math.log(stay) if stay < 1 else math.inf
            added = math.ceil(min(fewest, longest))
            masses, fewest = np.concatenate([masses, np.zeros(added)]), fewest - added
        return Profile(with_self_loops(masses, stay), fewest).trimmed(_NOTHING)

    def trimmed(self, least: float) -> Profile:
        if len(self.masses) < _LONG or min(self.masses[0], self.masses[-1]) > least:
            return self
        held = self.masses > least
        first, dropped = int(held.argmax()), int(held[::-1].argmax())
        if not held[first]:
            return Profile(self.masses[-1:], self.fewest)
        return Profile(self.masses[first : len(held) - dropped], self.fewest + dropped)


def with_self_loops(arriving: Floats, stay: float) -> Floats:
    """Solves y[k] = arriving[k] + stay * y[k - 1]."""
    if not stay:
        return arriving
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], [1.0, -stay], arriving + _FLOOR))


def added(first: Profile | None, second: Profile) -> Profile:
    """The sum, which may overwrite either."""
    if first is None:
        return second
    whole, part = (first, second) if len(first.masses) >= len(second.masses) else (second, first)
    if part.fewest < whole.fewest or part.length > whole.length:
        fewest = min(whole.fewest, part.fewest)
        whole = added(Profile(np.zeros(max(whole.length, part.length) - fewest), fewest), whole)
    start = whole.length - part.length
    whole.masses[start : start + len(part.masses)] += part.masses
    return whole
