"""A network with its clocks and durations written out in exponential stages."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices, Mask
from smod.compiler.laws.law import Law, Stages
from smod.compiler.process import Edges
from smod.solvers.engines.states.networks.network import NONE, Network, grouped
from smod.statelang.errors import InputError


class Staged(NamedTuple):
    """A network without clocks. Its first nodes are those of the network that it came from."""

    edges: Edges
    timed: Mask
    origins: Indices  # the node that each stands for
    stages: Indices  # from 1 under a law of several stages, else 0
    earned: Floats  # a row for each node: per unit of time if it is timed, else per visit


def staged(
    network: Network, earned: Floats, durations: Sequence[tuple[Indices, Law, Floats]], max_states: int
) -> Staged:
    """Each of `durations` gives nodes of maintenance, their law, and what they earn per unit of time."""
    builder = _Builder(network, earned, max_states)
    leaving = np.arange(network.size, dtype=np.int32)
    for nodes, law, amounts in durations:
        leaving[nodes] = builder.add_duration(nodes, law, amounts)
    builder.add_clocks()
    edges = network.edges._replace(sources=leaving[network.edges.sources]) if durations else network.edges
    timed, origins, stages, rows = (np.concatenate(column) for column in zip(*builder.nodes, strict=True))
    rows[network.draws.nodes] = 0  # it is earned at the expiry
    return Staged(Edges.join([edges, *builder.edges]), timed, origins, stages, rows)


class _Builder:
    def __init__(self, network: Network, earned: Floats, max_states: int) -> None:
        self._network = network
        self._earned = earned
        self._max_states = max_states
        self._size = self._added = 0
        self.nodes: list[tuple[Mask, Indices, Indices, Floats]] = []
        self.edges: list[Edges] = []
        self._copies(np.arange(network.size), network.timed, earned, 1)

    def _copies(self, origins: Indices, timed: Mask, earned: Floats, count: int) -> Indices:
        """New nodes, a row for each of `count` stages."""
        numbers = np.arange(count, dtype=np.int32) + (count > 1)
        self.nodes.append(
            (np.tile(timed, count), np.tile(origins, count), numbers.repeat(len(origins)), np.tile(earned, (count, 1)))
        )
        self._size += count * len(origins)
        return np.arange(self._size - count * len(origins), self._size, dtype=np.int32).reshape(count, -1)

    def _link(self, sources: Indices, targets: Indices, weights: Floats) -> None:
        edges = Edges(*(column.ravel() for column in np.broadcast_arrays(sources, targets, weights)))
        self.edges.append(edges.where(edges.weights > 0))

    def _within_limit(self, law: Law, states: int) -> Stages:
        self._added += states * (law.stage_count or 0)
        if self._added > self._max_states:
            cause = f"the stages of {law} take the chain past the limit of {self._max_states:,} states"
            raise InputError(cause, fix="use fewer stages, or raise --max-states")
        return law.stages()

    def _run(self, stages: Stages, copies: Indices, ends: Indices) -> None:
        self._link(copies[stages.sources], copies[stages.targets], stages.rates[:, None])
        self._link(copies, ends, stages.exits[:, None])

    def add_duration(self, nodes: Indices, law: Law, amounts: Floats) -> Indices:
        """Returns the nodes at which the work ends."""
        stages = self._within_limit(law, len(nodes))
        copies = self._copies(nodes, np.ones(len(nodes), bool), amounts, len(stages.exits))
        ends: Indices = self._copies(nodes, np.zeros(len(nodes), bool), np.zeros_like(amounts), 1)[0]
        self._link(nodes, copies, stages.initial[:, None])
        self._run(stages, copies, ends)
        return ends

    def add_clocks(self) -> None:
        """Draws share a copy of their period if they have one law, and earn the same when it expires."""
        network, draws = self._network, self._network.draws
        if not len(draws.nodes):
            return
        groups: defaultdict[tuple[int, int, bytes], list[int]] = defaultdict(list)
        for number, (node, entry, choice) in enumerate(zip(*draws[:3], strict=True)):
            groups[network.periods[entry], choice, self._earned[node].tobytes()].append(number)
        periods = np.unique(network.periods[draws.entries])
        nodes_of, edges_of = (
            dict(zip(periods, grouped(labels, periods), strict=True))
            for labels in (network.periods, network.periods[network.edges.sources])
        )
        place = np.zeros(network.size, np.intp)
        for nodes in nodes_of.values():
            place[nodes] = np.arange(len(nodes))
        for (period, choice, _), numbers in groups.items():
            nodes, edges = nodes_of[period], network.edges.where(edges_of[period])
            expiring = network.timed[nodes] & (network.expiry[nodes] != NONE)
            stages = self._within_limit(draws.laws[choice], int(expiring.sum()))
            copies = self._copies(nodes, network.timed[nodes], self._earned[nodes], len(stages.exits))
            self.nodes[-1][3][:] += np.outer(np.outer(stages.exits, expiring), self._earned[draws.nodes[numbers[0]]])
            staying = network.periods[edges.targets] == period
            targets = np.where(staying, copies[:, place[edges.targets] * staying], edges.targets)
            self._link(copies[:, place[edges.sources]], targets, edges.weights)
            self._link(draws.nodes[numbers], copies[:, place[draws.entries[numbers]]], stages.initial[:, None])
            self._run(stages, copies[:, expiring], network.expiry[nodes[expiring]])
