"""Places the nodes, labels and edges of a diagram in one piece. Lengths are in points, and y runs down.

An edge runs straight through its slots and bends only between layers, where there is nothing else. So nothing overlaps.
"""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression, nnls

from smod._output.diagram.layout.layers import Link, Slots
from smod._output.diagram.parts import Edge

Point = tuple[float, float]
Band = tuple[float, float]  # the top and bottom of a layer
Curve = tuple[Point, Point, Point, Point]  # a cubic Bézier curve

HEAD = 6.0  # the length of an arrowhead
Size = tuple[float, float]
Ends = dict[tuple[Link, bool], float]

CORNER = 7.0  # of a node; no edge meets it there
_PORT = 9.0  # between the edges at a node
_TURN = 5.0  # the radius at which an edge turns back to the layer that it left
_APART = 13.0  # between the slots of a layer
_NEAREST = 7.0  # the same, where that saves a bend
_DRIFT = 80.0  # how far a slot may move to save one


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
            sizes[slot] = max(sizes[slot][0], 2 * CORNER + _PORT * (len(links) - 1)), sizes[slot][1]
    labelled = _place_labels(slots, sizes, label_sizes)
    x, ends = _spaced(slots, sizes)
    layers = _bands(slots, sizes, ends)
    bands = [layers[layer] for layer in slots.layer]
    boxes = [Box(x[slot], sum(band) / 2, *sizes[slot]) for slot, band in enumerate(bands)]
    routes, shown = [], set()
    for edge, chain, slot, size in zip(slots.diagram.edges, slots.chains, labelled, label_sizes, strict=True):
        label = Box(boxes[slot].x, boxes[slot].y, *size)
        if chain[0].leg:
            label = label._replace(y=bands[slot][0] + _TURN + 1 + size[1] / 2)
        curves = _curves(edge, chain, boxes, bands, ends)
        routes.append(Route(curves, label if edge.label and slot not in shown else None))
        shown.add(slot)
    width = max(box.x + box.width / 2 for box in boxes)
    return Layout(tuple(boxes[:count]), tuple(routes), (width, layers[-1][1]), slots.crossings)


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
        sizes[slot] = (max(width, 2 * _TURN), height + _TURN + 1) if chain[0].leg else (width, height)
    return [seats[number] for number in range(len(edges))]


def _bands(slots: Slots, sizes: Sequence[Size], ends: Ends) -> list[Band]:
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


def _curves(edge: Edge, chain: list[Link], boxes: list[Box], bands: list[Band], ends: Ends) -> tuple[Curve, ...]:
    legs = []
    for link in chain:
        above, below = boxes[link.upper], boxes[link.lower]
        a, b = ends[link, True], ends[link, False]
        top, bottom = bands[link.upper][1], bands[link.lower][0]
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
        depth = y + 4 * _TURN / 3
        return (*legs[0], ((a, y), (a, depth), (b, depth), (b, y)), *_reversed(legs[1]))
    curves = [curve for leg in legs for curve in leg]
    return tuple(curves) if chain[0].upper == edge.source else _reversed(curves)


def _upright(x: float, start: float, end: float) -> Curve:
    return (x, start), (x, start), (x, end), (x, end)


def _reversed(curves: Sequence[Curve]) -> tuple[Curve, ...]:
    return tuple((d, c, b, a) for a, b, c, d in reversed(curves))


def _spaced(slots: Slots, sizes: Sequence[Size]) -> tuple[list[float], Ends]:
    """The middle of each slot, from a left margin at 0, and the ends of each link."""
    x = _abscissae(slots, sizes)
    _straighten(slots, x, sizes)
    margin = min(middle - width / 2 for middle, (width, _) in zip(x, sizes, strict=True))
    x = [middle - margin for middle in x]
    return x, _ends(slots, x, sizes)


def _reach(slots: Slots, slot: int, sizes: Sequence[Size]) -> float:
    """How far from its middle an edge may meet a slot."""
    return max(sizes[slot][0] / 2 - CORNER, 0) if slot < len(slots.diagram.nodes) else 0


def _abscissae(slots: Slots, sizes: Sequence[Size]) -> list[float]:
    """The least total slant, by reweighted least squares. The unknowns are the spaces left of the slots."""
    count, nodes = len(sizes), len(slots.diagram.nodes)
    spaces, packed = np.zeros((count, count)), np.zeros(count)
    for layer in slots.order:
        left = 0.0
        for place, slot in enumerate(layer):
            spaces[slot, layer[: place + 1]] = 1
            packed[slot] = left + sizes[slot][0] / 2
            left += sizes[slot][0] + _APART
    if not slots.links:
        return list(packed.tolist())

    def offset(link: Link, slot: int, below: bool) -> float:
        links = slots.ports[slot, below]
        step = min(2 * _reach(slots, slot, sizes) / max(len(links) - 1, 1), 45)
        return (links.index(link) - (len(links) - 1) / 2) * step

    upper, lower = (np.array([link[end] for link in slots.links]) for end in (0, 1))
    offsets = np.array([offset(link, link.upper, True) - offset(link, link.lower, False) for link in slots.links])
    matrix, wanted = spaces[upper] - spaces[lower], packed[lower] - packed[upper] - offsets
    # A long edge should be straightest. The pull towards one axis keeps the whole narrow and upright.
    stiffness = np.where((upper >= nodes) & (lower >= nodes), 4.0, 1.0)
    pull, axis = 0.02, 2 * packed.max()
    weights = stiffness / 10
    for _ in range(8):
        root = np.sqrt(weights)
        system = np.vstack([matrix * root[:, None], pull * spaces])
        gaps = nnls(system, np.concatenate([wanted * root, pull * (axis - packed)]), maxiter=100 * count)[0]
        weights = stiffness / np.maximum(np.abs(matrix @ gaps - wanted), 0.2)
    return list((spaces @ gaps + packed).tolist())


def _straighten(slots: Slots, x: list[float], sizes: Sequence[Size]) -> None:
    """Moves the slots of each edge within the room that they have, so that it bends as seldom as it can."""
    settled: set[int] = set()

    def room(slot: int) -> tuple[float, float]:
        if slot < len(slots.diagram.nodes) or slot in settled:
            return x[slot] - _reach(slots, slot, sizes), x[slot] + _reach(slots, slot, sizes)
        layer, place, half = slots.order[slots.layer[slot]], slots.place[slot], sizes[slot][0] / 2 + _NEAREST
        left = [x[other] + sizes[other][0] / 2 + half for other in layer[:place]]
        right = [x[other] - sizes[other][0] / 2 - half for other in layer[place + 1 :]]
        return max([x[slot] - _DRIFT, *left]), min([x[slot] + _DRIFT, *right])

    def align(run: list[int], low: float, high: float) -> None:
        if free := [slot for slot in run if slot >= len(slots.diagram.nodes)]:
            middle = min(max(statistics.median(x[slot] for slot in free), low), high)
            for slot in free:
                x[slot] = middle
            settled.update(free)

    for chain in sorted(slots.chains, key=len, reverse=True):
        if chain[0].leg or not (_reach(slots, chain[0].upper, sizes) and _reach(slots, chain[-1].lower, sizes)):
            continue  # it turns back, or forks at a point and should do so evenly
        run: list[int] = []
        low, high = room(chain[0].upper)
        for slot in (link.lower for link in chain):
            left, right = room(slot)
            if max(low, left) > min(high, right):
                align(run, low, high)
                run, low, high = [], left, right
            run, low, high = [*run, slot], max(low, left), min(high, right)
        align(run, low, high)


def _ends(slots: Slots, x: Sequence[float], sizes: Sequence[Size]) -> Ends:
    """Where each link meets its upper slot (True) and its lower one: as nearly opposite as there is room for."""
    ends = {}
    for (slot, below), links in slots.ports.items():
        places = np.full(len(links), x[slot])
        if links[0].leg and not below:
            places += [-_TURN, _TURN]
        elif reach := _reach(slots, slot, sizes):
            steps = _PORT * np.arange(len(links))
            facing = np.array([x[link.lower if below else link.upper] + _TURN * link.leg for link in links])
            spread = isotonic_regression(facing - steps).x
            places = np.clip(spread, x[slot] - reach, x[slot] + reach - steps[-1]) + steps
        ends.update({(link, below): float(end) for link, end in zip(links, places, strict=True)})
    return ends
