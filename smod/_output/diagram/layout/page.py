"""Fits the pieces of a diagram to a printed page."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from smod._output.diagram import lettering
from smod._output.diagram.layout.layers import Slots, rankings
from smod._output.diagram.layout.placing import Layout, Size, lay_out
from smod._output.diagram.lettering import Line
from smod._output.diagram.parts import Diagram, Node

WIDTH, _HEIGHT = 480.0, 600.0  # points: 7 by 9.5 inches, less the margins, title and legend
STACK = 3.0  # by which the outline behind a node of several shows
_COLUMNS = (34, 26, 20, 15)  # the lengths of line that are tried


class Piece(NamedTuple):
    diagram: Diagram
    node_texts: tuple[list[Line], ...]
    edge_texts: tuple[list[Line], ...]
    layout: Layout


def pieces(diagram: Diagram) -> list[Piece]:
    return [min(_attempts(part), key=_penalty) for part in _parts(diagram)]


def _parts(diagram: Diagram) -> Iterator[Diagram]:
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(range(len(diagram.nodes)))
    graph.add_edges_from(edge[:2] for edge in diagram.edges)
    for members in nx.connected_components(graph):
        new = {old: number for number, old in enumerate(sorted(members))}
        edges = (e._replace(source=new[e.source], target=new[e.target]) for e in diagram.edges if e.source in new)
        yield diagram._replace(nodes=tuple(diagram.nodes[old] for old in new), edges=tuple(edges))


def _attempts(diagram: Diagram) -> Iterator[Piece]:
    for ranks in rankings(diagram):
        slots = Slots(diagram, ranks)
        for columns in _COLUMNS:
            nodes = tuple(
                lettering.lines(node.name, lettering.NAME, columns)
                + lettering.lines(node.details, lettering.SMALL, columns + 16)
                for node in diagram.nodes
            )
            edges = tuple(lettering.lines(edge.label, lettering.SMALL, columns) for edge in diagram.edges)
            node_sizes = [_node_size(node, text) for node, text in zip(diagram.nodes, nodes, strict=True)]
            label_sizes = [(w, h and h + 3) for w, h in map(lettering.extent, edges)]
            layout = lay_out(slots, node_sizes, label_sizes)
            yield Piece(diagram, nodes, edges, layout)
            if layout.size[0] <= WIDTH:
                break
        if layout.size[0] <= WIDTH and layout.size[1] <= _HEIGHT:
            return


def _node_size(node: Node, text: list[Line]) -> Size:
    if not text:
        return 5, 5
    width, height = lettering.extent(text)
    return max(width + 16, 48) + STACK * node.several, height + 10 + STACK * node.several


def _penalty(piece: Piece) -> float:
    """Mostly the factor by which it must shrink to be printed."""
    width, height = piece.layout.size
    return max(width / WIDTH, height / _HEIGHT, 1) + 0.2 * max(width / WIDTH, 1) + 0.02 * piece.layout.crossings
