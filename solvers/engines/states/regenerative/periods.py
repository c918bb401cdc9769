"""Splits a network into its periods, each a block of a CTMC with ways out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.process import Edges
from smod.solvers.engines.states.networks.network import NONE, Draws, Network, grouped
from smod.solvers.numerics.linear.dense import dense_matrix
from smod.solvers.numerics.linear.elimination import neumann_sum
from smod.statelang.errors import NoAnswerError

_DENSE = 100  # nodes, up to which dense blocks are quicker
_MOST_DOUBLINGS = 900  # more visits than 2 ** 900 may overflow


class Period(NamedTuple):
    """Its matrices have a row for each timed node, and are dense only if small."""

    timed: Indices
    passed: Indices  # its other nodes
    exits: Indices  # the nodes outside that it leads to
    rates: Any  # to timed nodes
    passages: Any  # the rate of visits to the passed nodes
    leaving: Any  # rates to the exits
    expiry: Indices  # a place among the exits
    draws: Draws  # with entries as places among the timed nodes

    @property
    def leak(self) -> Floats:
        return np.asarray(self.leaving.sum(axis=1))

    def dense_rates(self) -> Floats:
        """A copy, with a zero diagonal."""
        rates: Floats = np.array(self.rates) if isinstance(self.rates, np.ndarray) else self.rates.toarray()
        np.fill_diagonal(rates, 0)
        return rates

    def arrivals(self, ends: Floats, times: Floats) -> Floats:
        """What reaches each exit, from rows of where the clock expires and of the time spent before."""
        count = len(self.timed)
        if count * len(self.exits) <= _DENSE**2:
            expiry: Any = self.expiry[:, None] == np.arange(len(self.exits))
        else:
            shape = (count, len(self.exits))
            expiry = scipy.sparse.csr_array((np.ones(count), self.expiry, np.arange(count + 1)), shape=shape)
        return np.asarray(ends @ expiry + times @ self.leaving)


def split(network: Network) -> Iterator[Period]:
    edges, draws = network.edges, network.draws
    draw_periods = network.periods[draws.entries]
    numbers = np.unique(draw_periods)
    place = np.empty(network.size, np.intp)
    for nodes, own_edges, own_draws in zip(
        grouped(network.periods, numbers),
        grouped(network.periods[edges.sources], numbers),
        grouped(draw_periods, numbers),
        strict=True,
    ):
        timed, passed = nodes[network.timed[nodes]], nodes[~network.timed[nodes]]
        sources, targets, weights = edges.where(own_edges)
        exits = np.unique(np.concatenate([targets[network.periods[targets] == NONE], network.expiry[timed]]))
        order = np.concatenate([timed, passed, exits])
        place[order] = np.arange(len(order))
        own = draws.where(own_draws)
        blocks = _blocks(Edges(place[sources], place[targets], weights), len(timed), len(nodes), len(order))
        expiry = place[network.expiry[timed]] - len(nodes)
        yield Period(timed, passed, exits, *blocks, expiry, own._replace(entries=place[own.entries]))


def _blocks(edges: Edges, timed: int, inside: int, size: int) -> tuple[Any, Any, Any]:
    matrix: Any = dense_matrix(edges, size) if size <= _DENSE else edges.matrix(size)
    rows, passages = matrix[:timed], matrix[:timed, timed:inside]
    if inside > timed:
        jumps = matrix[timed:inside]
        leak = jumps[:, :timed].sum(axis=1) + jumps[:, inside:].sum(axis=1)
        passages = visits_through(passages, jumps[:, timed:inside], leak)
        rows = rows + passages @ jumps
    return rows[:, :timed], passages, rows[:, inside:]


def visits_through(arrivals: Any, jumps: Any, leak: Floats) -> Any:
    """The visits to the instant nodes, whose jumps may loop."""
    if (visits := neumann_sum(arrivals, jumps, doublings=_MOST_DOUBLINGS, leak=leak)) is None:
        cause = "steps that take no time loop too often for floating point to follow"
        raise NoAnswerError(cause, fix="lead the loop straight to where it ends")
    return visits
