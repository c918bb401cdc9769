"""Lays a process out as a network: the policy's clock from `policy`, and the clocks of `after` on top."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from smod.compiler.expressions.arrays import Indices
from smod.compiler.laws.law import Law
from smod.compiler.process import Edges, Process
from smod.solvers.engines.states.networks.assembly import Firing, Layout
from smod.solvers.engines.states.networks.classes import closed_classes
from smod.solvers.engines.states.networks.configurations import DRAW, EXPIRY, FIRING, VISIT, Expansion, Race, expand
from smod.solvers.engines.states.networks.network import NONE, Draws, Network
from smod.solvers.engines.states.networks.policy import plan
from smod.solvers.engines.states.networks.races import race as numeric_race


def lay_out(process: Process, *, all_on_clock: bool = False, race: Race = numeric_race) -> Layout:
    """With `all_on_clock`, exponential intervals are drawn like any other, so that their laws can be swapped."""
    if not process.delayed:
        return plan(process, all_on_clock=all_on_clock)
    expansion = expand(process, race)
    layout = plan(expansion.process, all_on_clock=all_on_clock, apart_by_cost=True)
    network, origins = layout.network, expansion.origins
    kinds = np.array([configuration.kind for configuration in expansion.configurations])[network.states]
    firings = []
    firing = np.flatnonzero((kinds == FIRING) | (kinds == EXPIRY))
    clocks = np.array([expansion.configurations[number].detail for number in network.states[firing]])
    for number, (rule, clock, _) in enumerate(process.delayed):
        nodes = firing[clocks == number]
        firings.append(Firing(rule.label, nodes, clock.cost[clock.states.searchsorted(origins[network.states[nodes]])]))
    return layout._replace(
        process=process,
        network=_with_inner_clock(layout, expansion, kinds),
        moving=layout.moving[kinds[layout.moving] == VISIT],
        stops={
            kind: (nodes, work._replace(states=origins[work.states])) for kind, (nodes, work) in layout.stops.items()
        },
        firings=firings,
    )


def _with_inner_clock(layout: Layout, expansion: Expansion, kinds: Indices) -> Network:
    """Takes the edges that stand for draws and expiries out of the network, and makes them a clock."""
    network, configurations = layout.network, expansion.configurations
    edges = network.edges
    inside = np.array([configuration.in_period for configuration in configurations])[network.states]
    for nodes, _ in layout.stops.values():
        inside[nodes] = False
    expiring = kinds[edges.targets] == EXPIRY
    drawing = (kinds[edges.sources] == DRAW) & inside[edges.targets]  # unless maintenance starts at once
    expiry = np.full(network.size, NONE, np.int32)
    expiry[edges.sources[expiring]] = edges.targets[expiring]
    laws: dict[Law, int] = {}
    choice = [laws.setdefault(configurations[n].detail, len(laws)) for n in network.states[edges.sources[drawing]]]
    draws = Draws(edges.sources[drawing], edges.targets[drawing], np.array(choice, np.intp), tuple(laws))
    network = network._replace(edges=edges.where(~(expiring | drawing)), all_reachable=False)
    network = network._replace(states=expansion.origins[network.states])
    links = network.links()
    links = links.where(inside[links.sources] & inside[links.targets])
    graph = scipy.sparse.csr_array((np.ones(len(links.sources)), links[:2]), shape=(network.size, network.size))
    periods = np.where(inside, connected_components(graph, directed=False)[1], NONE).astype(np.int32)
    inner = network._replace(edges=Edges.join([]), periods=periods, expiry=expiry, draws=draws)
    network = network._replace(inner=inner)
    overlap = network.overlap()
    if overlap.any():
        plain = network._replace(edges=network.edges._replace(weights=np.ones(len(network.edges.sources))))
        overlap &= closed_classes(plain).reached
    return network if overlap.any() else network.merged()
