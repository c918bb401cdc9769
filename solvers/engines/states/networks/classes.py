"""Which nodes the system reaches, and the closed classes in which it ends."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from smod.compiler.expressions.arrays import Indices, Mask
from smod.compiler.process import Edges
from smod.solvers.engines.states.networks.network import NONE, Network
from smod.solvers.numerics.linear.sweeps import inflow_matrix

_DETOURS = 5  # steps that the quick proof looks ahead, before a full search
_SMALL = 64  # a dense closure is quicker than setting up a sparse search


class Classes(NamedTuple):
    reached: Mask
    labels: Indices  # each node's closed class, or NONE
    number: int


def closed_classes(network: Network) -> Classes:
    """From the links alone, so that no underflow can hide a way out."""
    links, size = network.links(), network.size
    if size <= _SMALL:
        reached, components = _by_closure(links, size, network.initial)
    else:
        if network.all_reachable and _all_return(links, size, network.initial):
            return Classes(np.ones(size, bool), np.zeros(size, np.int32), 1)
        graph = links.matrix(size)
        reached = np.zeros(size, bool)
        reached[breadth_first_order(graph, network.initial, return_predecessors=False)] = True
        components = connected_components(graph, connection="strong")[1]
    closed = np.zeros(size, bool)
    closed[components[reached]] = True
    origins = components[links.sources]
    closed[origins[origins != components[links.targets]]] = False
    return Classes(reached, np.where(closed, closed.cumsum() - 1, NONE)[components], int(np.count_nonzero(closed)))


def _all_return(links: Edges, size: int, initial: int) -> bool:
    """If each node can reach one with a lower number, all reach node 0; in breadth-first order that soon shows."""
    numbers = np.arange(size, dtype=np.int32)
    lowest, rest = numbers.copy(), links
    np.minimum.at(lowest, links.sources, links.targets)
    for _ in range(_DETOURS if initial == 0 else 0):
        stuck = lowest == numbers
        stuck[0] = False
        if not stuck.any():
            return True
        rest = rest.where(np.flatnonzero(stuck[rest.sources]))
        np.minimum.at(lowest, rest.sources, lowest[rest.targets])
    return len(breadth_first_order(inflow_matrix(links, size), initial, return_predecessors=False)) == size


def _by_closure(links: Edges, size: int, initial: int) -> tuple[Mask, Indices]:
    closure = np.eye(size)
    closure[links.sources, links.targets] = 1
    for _ in range((size - 1).bit_length()):
        closure = closure.dot(closure)  # counts of paths, which stay below size ** size
    return closure[initial] > 0, np.logical_and(closure, closure.T).argmax(axis=1)
