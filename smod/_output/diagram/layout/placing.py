"""Places the nodes, labels and edges of a diagram in one piece. Lengths are in points, and y runs down.

An edge runs straight through its slots and bends only between layers, where there is nothing else. So nothing overlaps.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from smod._output.diagram.layout.slots import Link, Slots
from smod._output.diagram.layout.spacing import CORNER, PORT, TURN, Ends, Size, spaced
from smod._output.diagram.parts import Edge

Point = tuple[float, float]
Curve = tuple[Point, Point, Point, Point]  # a cubic Bézier curve

HEAD = 6.0  # the length of an arrowhead


class Box(NamedTuple):
    x: float  # of the centre
    y: float
    width: float
    height: float


class Route(NamedTuple):
    curves: tuple[Curve, ...]  # from source to target, with a gap at the label
    label: Box | None  # None also where it shares the label of another


class Layout(NamedTuple):
    nodes: tuple[Box, ...]
    routes: tuple[Route, ...]
    size: Size
    crossings: int


def lay_out(slots: Slots, node_sizes: Sequence[Size], label_sizes: Sequence[Size]) -> Layout:
    count = len(node_sizes)
    sizes = [*node_sizes, *[(0.0, 0.0)] * (len(slots.layer) - count)]
    for (slot, _), links in slots.ports.items():
        if slot < count and slots.diagram.nodes[slot].name:
            sizes[slot] = max(sizes[slot][0], 2 * CORNER + PORT * (len(links) - 1)), sizes[slot][1]
    labelled = _place_labels(slots, sizes, label_sizes)
    x, ends = spaced(slots, sizes)
    bands = _bands(slots, sizes, ends)
    boxes = [Box(x[slot], sum(bands[layer]) / 2, *sizes[slot]) for slot, layer in enumerate(slots.layer)]
    routes, shown = [], set()
    for edge, chain, slot, size in zip(slots.diagram.edges, slots.chains, labelled, label_sizes, strict=True):
        label = Box(boxes[slot].x, boxes[slot].y, *size)
        if chain[0].leg:
            label = label._replace(y=bands[slots.layer[slot]][0] + TURN + 1 + size[1] / 2)
        curves = _curves(slots, edge, chain, boxes, bands, ends)
        routes.append(Route(curves, label if edge.label and slot not in shown else None))
        shown.add(slot)
    width = max(box.x + box.width / 2 for box in boxes)
    return Layout(tuple(boxes[:count]), tuple(routes), (width, bands[-1][1]), slots.crossings)


def _place_labels(slots: Slots, sizes: list[Size], label_sizes: Sequence[Size]) -> list[int]:
    """Gives each label one of its edge's slots: in a layer that has room, and else near the source."""
    edges, seats = slots.diagram.edges, {}
    for number in sorted(range(len(edges)), key=lambda n: 0 if slots.is_bundled(edges[n]) else len(slots.chains[n])):
        edge, chain, (width, height) = edges[number], slots.chains[number], label_sizes[number]
        free = [link.lower for link in chain if slots.layer[link.lower] % 2]
        if slots.is_bundled(edge):
            free = free[-1:]
        elif chain[0].upper != edge.source:
            free.reverse()
        taken = [sum(sizes[other][0] for other in slots.order[slots.layer[slot]]) for slot in free]
        seats[number] = slot = free[min(range(len(free)), key=lambda place: taken[place] + 25 * place)]
        sizes[slot] = (max(width, 2 * TURN), height + TURN + 1) if chain[0].leg else (width, height)
    return [seats[number] for number in range(len(edges))]


def _bands(slots: Slots, sizes: Sequence[Size], ends: Ends) -> list[tuple[float, float]]:
    """The top and bottom of each layer. One of nodes has room for arrowheads."""
    slants = [0.0] * len(slots.order)
    for link in slots.links:
        above = slots.layer[link.upper]
        slants[above] = max(slants[above], abs(ends[link, True] - ends[link, False]))
    bands, top = [], 0.0
    for number, (layer, slant) in enumerate(zip(slots.order, slants, strict=True)):
        bottom = top + max((sizes[slot][1] for slot in layer), default=0) + (0 if number % 2 else 2 * HEAD)
        bands.append((top, bottom))
        top = bottom + min(5 + 0.25 * slant, 32)
    return bands


def _curves(
    slots: Slots,
    edge: Edge,
    chain: Sequence[Link],
    boxes: Sequence[Box],
    bands: Sequence[tuple[float, float]],
    ends: Ends,
) -> tuple[Curve, ...]:
    legs = []
    for link in chain:
        above, below = boxes[link.upper], boxes[link.lower]
        a, b = ends[link, True], ends[link, False]
        top, bottom = bands[slots.layer[link.upper]][1], bands[slots.layer[link.lower]][0]
        middle = (top + bottom) / 2
        leg = [_upright(a, above.y + above.height / 2, top), ((a, top), (a, middle), (b, middle), (b, bottom))]
        legs.append(leg if link.leg else [*leg, _upright(b, bottom, below.y - below.height / 2)])
    if chain[0].leg:
        (a, y), (b, _) = legs[0][-1][-1], legs[1][-1][-1]
        (_, start), *_ = legs[0][-1]
        first, last, label = ends[chain[0], True], ends[chain[1], True], boxes[chain[0].lower]
        middle = min(max((first + last) / 2, label.x - label.width / 3), label.x + label.width / 3)
        if (first - middle) * (middle - last) > 0 and edge.source != edge.target:  # one arc will do
            fall = (first, start), (first, y), ((first + middle) / 2, y), (middle, y)
            rise = (middle, y), ((last + middle) / 2, y), (last, y), (last, start)
            return legs[0][0], fall, rise, *_reversed(legs[1][:1])
        depth = y + 4 * TURN / 3
        return (*legs[0], ((a, y), (a, depth), (b, depth), (b, y)), *_reversed(legs[1]))
    curves = [curve for leg in legs for curve in leg]
    return tuple(curves) if chain[0].upper == edge.source else _reversed(curves)


def _upright(x: float, start: float, end: float) -> Curve:
    return (x, start), (x, start), (x, end), (x, end)


def _reversed(curves: Sequence[Curve]) -> tuple[Curve, ...]:
    return tuple((d, c, b, a) for a, b, c, d in reversed(curves))
