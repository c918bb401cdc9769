"""Finds the expiries that the laws' supports rule out, so that what cannot happen has a rate of exactly 0.

For each node it bounds the time left on the outer clock, on the inner one, and their difference: a zone, as in
the analysis of timed automata.
"""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from smod.compiler.laws.law import Law
from smod.solvers.engines.states.networks.network import NONE, Draws, Network
from smod.solvers.numerics.accuracy import SAME_INSTANT

Bounds = tuple[float, float]

_ANY_TIME, _ANY_LEAD = (0.0, math.inf), (-math.inf, math.inf)
_WIDENING = 8  # changes of a node's zone, after which its moving bounds are given up


class _Zone(NamedTuple):
    outer: Bounds = _ANY_TIME
    inner: Bounds = _ANY_TIME
    lead: Bounds = _ANY_LEAD  # outer minus inner


def _support(law: Law) -> Bounds:
    """A continuous law never takes the ends of its range, so they are moved in a little."""
    ranges = [(*part.support, 0 if part.is_fixed else SAME_INSTANT) for _, part in law.components()]
    return min(low * (1 + gap) for low, _, gap in ranges), max(high * (1 - gap) for _, high, gap in ranges)


def without_impossible_expiries(network: Network) -> Network:
    assert network.inner
    inner = network.inner
    if all(_support(law) == _ANY_TIME for law in inner.draws.laws):
        return network
    targets: defaultdict[int, list[int]] = defaultdict(list)
    for source, target in zip(network.edges.sources.tolist(), network.edges.targets.tolist(), strict=True):
        targets[source].append(target)
    outer_draws, inner_draws = _supports(network.draws), _supports(inner.draws)
    takes_time = all(time > 0 for law in inner.draws.laws for time, _ in law.atoms())
    zones: dict[int, _Zone] = {}
    changes: Counter[int] = Counter()
    waiting: list[int] = []
    outer_ends, inner_ends = np.zeros((2, network.size), bool)

    def reach(node: int, zone: _Zone) -> None:
        running = network.periods[node] != NONE, inner.periods[node] != NONE
        outer, within = (bounds if runs else _ANY_TIME for bounds, runs in zip(zone, running, strict=False))
        lead = (max(zone.lead[0], outer[0] - within[1]), min(zone.lead[1], outer[1] - within[0]))
        zone = _Zone(outer, within, lead if all(running) else _ANY_LEAD)
        if network.timed[node]:
            zone = _Zone((max(zone.lead[0], 0), outer[1]), (max(-zone.lead[1], 0), within[1]), zone.lead)
        if node in zones:
            zone = _joined(zones[node], zone, widen=changes[node] > _WIDENING)
        if zone != zones.get(node):
            zones[node] = zone
            changes[node] += 1
            waiting.append(node)

    reach(network.initial, _Zone())
    while waiting:
        zone = zones[node := waiting.pop()]
        # A move or an expiry takes some time, so what is drawn after it cannot tie with the whole of the outer time.
        latest = zone.outer[1] * (1 - SAME_INSTANT * bool(network.timed[node]))
        for target in targets[node]:
            reach(target, zone._replace(outer=(zone.outer[0], latest)))
        if node in outer_draws:
            reach(outer_draws[node][0], _Zone(outer_draws[node][1], zone.inner))
        if node in inner_draws:
            reach(inner_draws[node][0], _Zone(zone.outer, inner_draws[node][1]))
        low, high = zone.lead
        if inner.expiry[node] != NONE and high >= 0:  # a tie goes to the inner clock
            inner_ends[node] = True
            left = min(high, latest if takes_time else zone.outer[1])
            reach(int(inner.expiry[node]), _Zone(outer=(max(low, 0), left)))
        if network.expiry[node] != NONE and low < 0:
            outer_ends[node] = True
            reach(int(network.expiry[node]), _Zone(inner=(max(-high, 0), min(-low, zone.inner[1]))))
    pruned = inner._replace(expiry=np.where(inner_ends, inner.expiry, NONE))
    return network._replace(expiry=np.where(outer_ends, network.expiry, NONE), inner=pruned)


def _supports(draws: Draws) -> dict[int, tuple[int, Bounds]]:
    supports = [_support(law) for law in draws.laws]
    return {int(node): (int(entry), supports[choice]) for node, entry, choice in zip(*draws[:3], strict=True)}


def _joined(old: _Zone, new: _Zone, *, widen: bool) -> _Zone:
    bounds = [
        (low if low <= now[0] else moved[0], high if high >= now[1] else moved[1])
        for (low, high), now, moved in zip(old, new, _Zone() if widen else new, strict=True)
    ]
    return _Zone(*bounds)
