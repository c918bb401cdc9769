"""A network with the time left on its outer clock written out as phases."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.process import Edges
from smod.solvers.engines.states.networks.network import NONE, Network
from smod.solvers.engines.states.two_clocks.mesh import Phases, phases
from smod.solvers.numerics.refinement import MeshLimitError

_MOST_UNKNOWNS = 400_000


class Grid:
    """The unknowns: one for each phase of a node in an outer period, and one for any other node."""

    def __init__(self, network: Network, refinement: int) -> None:
        assert network.inner
        self._network = network
        draws, edges = network.draws, network.edges
        self.outflow = np.bincount(edges.sources, edges.weights, network.size)
        fastest = float(self.outflow[network.timed].max())
        inner, later = network.inner.draws.used_laws(), draws.used_laws()
        self.phases: dict[int, Phases] = {}
        self._widths = np.ones(network.size, np.intp)
        for period in np.unique(network.periods[draws.entries]).tolist():
            laws = draws.where(network.periods[draws.entries] == period).used_laws()
            self.phases[period] = phases(laws, later, inner, fastest, refinement)
            self._widths[network.periods == period] = self.phases[period].size
            if self._widths.sum() > _MOST_UNKNOWNS:
                raise MeshLimitError
        self._first = np.cumsum(self._widths) - self._widths
        self.node = np.repeat(np.arange(network.size), self._widths)
        self.size = len(self.node)

    def lifted(self, edges: Edges) -> Edges:
        """Each edge from each phase: to the same phase within a period, and else to the one unknown outside."""
        widths = self._widths[edges.sources]
        sources, targets, weights = edges.where(np.repeat(np.arange(len(widths)), widths))
        phase = np.arange(len(sources)) - np.repeat(np.cumsum(widths) - widths, widths)
        return Edges(self._first[sources] + phase, self._first[targets] + phase * (self._widths[targets] > 1), weights)

    def unknowns(self, nodes: Indices, period: int) -> Indices:
        return self._first[nodes, None] + np.arange(self.phases[period].size)

    def balance(self) -> scipy.sparse.csr_array:
        """Rates and probabilities, with minus their totals on the diagonal. The inner clock is left out."""
        network, everywhere = self._network, np.arange(self.size)
        totals = np.where(network.timed, self.outflow, 1.0)
        parts = [self.lifted(network.edges), Edges(everywhere, everywhere, -totals[self.node])]
        for period, clock in self.phases.items():
            nodes = np.flatnonzero(network.timed & (network.periods == period))
            rows, columns = clock.generator.nonzero()
            own = self.unknowns(nodes, period)
            rates = np.tile(clock.generator[rows, columns], len(nodes))
            parts.append(Edges(own[:, rows].ravel(), own[:, columns].ravel(), rates))
            nodes = nodes[network.expiry[nodes] != NONE]
            targets = self._first[network.expiry[nodes]].repeat(clock.size)
            parts.append(Edges(self.unknowns(nodes, period).ravel(), targets, np.tile(clock.outflow, len(nodes))))
            draws = network.draws.where(network.periods[network.draws.entries] == period)
            starts = {number: clock.start(draws.laws[number]) for number in set(draws.choice.tolist())}
            weights = np.concatenate([starts[number] for number in draws.choice.tolist()])
            sources = self._first[draws.nodes].repeat(clock.size)
            parts.append(Edges(sources, self.unknowns(draws.entries, period).ravel(), weights))
        edges = Edges.join(parts)
        return edges.where(edges.weights != 0).matrix(self.size)

    def by_node(self, flows: Floats) -> Floats:
        """Sums over the phases. A period's expiries are shared among its draws, which all earn the same."""
        network = self._network
        totals = np.add.reduceat(flows, self._first)
        for period, own in self.phases.items():
            ending = np.flatnonzero((network.periods == period) & (network.expiry != NONE))
            draws = network.draws.nodes[network.periods[network.draws.entries] == period]
            totals[draws] *= (flows[self.unknowns(ending, period)] @ own.outflow).sum() / (totals[draws].sum() or 1)
        return np.maximum(totals, 0)
