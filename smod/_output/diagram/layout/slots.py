"""Cuts each edge of a ranked diagram into links between neighbouring layers.

Layers of nodes alternate with layers of labels, and an edge has a slot of its own in each layer that it passes.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from smod._output.diagram.layout.layers import ordered
from smod._output.diagram.parts import Diagram, Edge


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
        self.order, self.crossings = ordered(self.layer, [link[:2] for link in self.links])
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
