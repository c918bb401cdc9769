"""Where the slots lie across the page, and where the edges meet them. Lengths are in points."""

from __future__ import annotations

import statistics
from collections.abc import Sequence

import numpy as np
from scipy.optimize import isotonic_regression, nnls

from smod._output.diagram.layout.slots import Link, Slots

Size = tuple[float, float]
Ends = dict[tuple[Link, bool], float]

CORNER = 7.0  # of a node; no edge meets it there
PORT = 9.0  # between the edges at a node
TURN = 5.0  # the radius at which an edge turns back to the layer that it left
_APART = 13.0  # between the slots of a layer
_NEAREST = 7.0  # the same, where that saves a bend
_DRIFT = 80.0  # how far a slot may move to save one


def spaced(slots: Slots, sizes: Sequence[Size]) -> tuple[list[float], Ends]:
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
            places += [-TURN, TURN]
        elif reach := _reach(slots, slot, sizes):
            steps = PORT * np.arange(len(links))
            facing = np.array([x[link.lower if below else link.upper] + TURN * link.leg for link in links])
            spread = isotonic_regression(facing - steps).x
            places = np.clip(spread, x[slot] - reach, x[slot] + reach - steps[-1]) + steps
        ends.update({(link, below): float(end) for link, end in zip(links, places, strict=True)})
    return ends
