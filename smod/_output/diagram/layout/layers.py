"""The first steps of Sugiyama's method: a rank for each node, and an order within each layer.

Layers of nodes alternate with layers of labels, and an edge has a slot of its own in each layer that it passes.
"""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx

from smod._output.diagram.parts import Diagram, Edge

_STARTS = 30  # orders from which the search begins, since each ends in a local minimum
_SWEEPS = 4  # from each; later ones seldom remove a crossing


class Link(NamedTuple):
    """The part of an edge between two layers."""

    upper: int
    lower: int
    leg: int = 0  # -1 and 1 tell apart the two links of an edge that turns back


class Slots:
    """The slots of a diagram, in order. The first ones are its nodes."""

    def __init__(self, diagram: Diagram, ranks: Sequence[int]) -> None:
        self.diagram = diagram
        self.layer = [2 * rank for rank in ranks]
        self._shared: dict[tuple[object, int], int] = {}
        self.chains = [self._chain(number, edge) for number, edge in enumerate(diagram.edges)]
        self.links = list(dict.fromkeys(link for chain in self.chains for link in chain))
        self.order, self.crossings = _ordered(self.layer, [link[:2] for link in self.links])
        self.place = {slot: place for layer in self.order for place, slot in enumerate(layer)}
        self.ports: dict[tuple[int, bool], list[Link]] = {}  # by slot, and whether they lie below it
        for link in sorted(self.links, key=lambda link: (self.place[link.upper], self.place[link.lower], link.leg)):
            self.ports.setdefault((link.upper, True), []).append(link)
            self.ports.setdefault((link.lower, False), []).append(link)

    def is_bundled(self, edge: Edge) -> bool:
        """Edges that start the same work for the same reason run together, under one label."""
        downward = self.layer[edge.source] < self.layer[edge.target]
        return downward and edge.dashed and self.diagram.nodes[edge.target].kind == "maintenance"

    def _chain(self, number: int, edge: Edge) -> list[Link]:
        def slot(layer: int) -> int:
            key = (edge[1:] if self.is_bundled(edge) else number, layer)
            if key not in self._shared:
                self._shared[key] = len(self.layer)
                self.layer.append(layer)
            return self._shared[key]

        top, bottom = sorted(edge[:2], key=self.layer.__getitem__)
        if self.layer[top] == self.layer[bottom]:
            turn = slot(self.layer[top] + 1)
            return [Link(edge.source, turn, -1), Link(edge.target, turn, 1)]
        slots = [top, *map(slot, range(self.layer[top] + 1, self.layer[bottom])), bottom]
        return [Link(*pair) for pair in itertools.pairwise(slots)]


def rankings(diagram: Diagram) -> Iterator[list[int]]:
    """For a diagram in one piece: ranks by the longest path from the start, then by the shortest, which are fewer."""
    nodes = diagram.nodes
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_nodes_from(range(len(nodes)))
    graph.add_edges_from(edge[:2] for edge in diagram.edges if edge.source != edge.target)
    start = next(number for number, node in enumerate(nodes) if node.initial)
    distance = nx.single_source_shortest_path_length(graph, start)
    work = {number for number, node in enumerate(nodes) if node.kind == "maintenance"}
    # A restart leads back up, unless it is the only way to its state.
    states_alone = graph.subgraph(n for n in graph if n not in work or nodes[n].initial)
    without_work = nx.descendants(states_alone, start)
    restarts = [(a, b) for a, b in graph.edges if a in work and not nodes[a].initial]
    graph.remove_edges_from((a, b) for a, b in restarts if b in without_work or distance[b] <= distance[a])
    classes = nx.condensation(graph)

    def precedence(number: int) -> tuple[bool, int, bool, int]:
        """Merged down states may be near the start and far from it, and read best after the up states."""
        node = nodes[number]
        merged_down = node.kind == "down" and node.several and nodes[start].kind == "up"
        return merged_down, distance[number], node.kind != "up", number

    order = [
        n for group in nx.topological_sort(classes) for n in sorted(classes.nodes[group]["members"], key=precedence)
    ]
    longest: dict[int, int] = {}
    for node in order:
        longest[node] = 1 + max((longest.get(other, -1) for other in nx.all_neighbors(graph, node)), default=-1)
    yield [longest[node] for node in graph]
    shortest = dict(distance)
    for node in work:
        shortest[node] = 1 + max((distance[other] for other in graph.predecessors(node)), default=-1)
    if shortest != longest:
        yield [shortest[node] for node in graph]


def _ordered(layer_of: Sequence[int], links: Sequence[tuple[int, int]]) -> tuple[list[list[int]], int]:
    """The slots of each layer from left to right, and the crossings that are left. A link leads one layer down.

    By barycentre sweeps (Sugiyama, Tagawa and Toda, 1981) and transpositions (Gansner and others, 1993).
    """
    above: list[list[int]] = [[] for _ in layer_of]
    below: list[list[int]] = [[] for _ in layer_of]
    for upper, lower in links:
        above[lower].append(upper)
        below[upper].append(lower)
    chance = random.Random(0)
    best: tuple[list[list[int]], int] = ([], len(links) ** 2 + 1)
    for start in range(_STARTS):
        order = _Order(_depth_first(layer_of, below, chance if start else None), above, below)
        for sweep in range(_SWEEPS):
            order.transpose()
            if (crossings := order.crossings()) < best[1]:
                best = [list(layer) for layer in order.layers], crossings
            if not crossings:
                return best
            order.sweep(downward=bool(sweep % 2))
    return best


def _depth_first(layer_of: Sequence[int], below: list[list[int]], chance: random.Random | None) -> list[list[int]]:
    """It keeps the slots of one long edge on one side of the others."""
    layers: list[list[int]] = [[] for _ in range(max(layer_of) + 1)]
    waiting = sorted(range(len(layer_of)), key=lambda slot: -layer_of[slot])
    seen = set()
    while waiting:
        if (slot := waiting.pop()) not in seen:
            seen.add(slot)
            layers[layer_of[slot]].append(slot)
            waiting += chance.sample(below[slot], len(below[slot])) if chance else below[slot][::-1]
    return layers


class _Order:
    def __init__(self, layers: list[list[int]], above: list[list[int]], below: list[list[int]]) -> None:
        self.layers, self._above, self._below = layers, above, below
        self._place = {slot: place for layer in layers for place, slot in enumerate(layer)}

    def _crossed(self, left: int, right: int, side: list[list[int]]) -> int:
        return sum(self._place[a] > self._place[b] for a in side[left] for b in side[right])

    def crossings(self) -> int:
        pairs = (pair for layer in self.layers for pair in itertools.combinations(layer, 2))
        return sum(self._crossed(left, right, self._below) for left, right in pairs)

    def sweep(self, *, downward: bool) -> None:
        """Sorts each layer by the mean place of its neighbours in the one before."""
        side, place = self._above if downward else self._below, self._place
        for layer in self.layers if downward else reversed(self.layers):
            means = {slot: sum(place[n] for n in side[slot]) / len(side[slot]) for slot in layer if side[slot]}
            moved = iter(sorted(means, key=means.__getitem__))
            layer[:] = [next(moved) if slot in means else slot for slot in layer]
            place.update((slot, number) for number, slot in enumerate(layer))

    def transpose(self) -> None:
        """Swaps neighbours while that removes crossings."""
        improved = True
        while improved:
            improved = False
            for layer in self.layers:
                for place in range(len(layer) - 1):
                    a, b = layer[place : place + 2]
                    sides = self._above, self._below
                    if sum(self._crossed(b, a, side) - self._crossed(a, b, side) for side in sides) < 0:
                        layer[place : place + 2] = b, a
                        self._place[a], self._place[b] = place + 1, place
                        improved = True
