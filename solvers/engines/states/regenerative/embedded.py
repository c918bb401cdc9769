"""Solves an irreducible network through its embedded chain: the nodes outside the periods."""

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.process import Edges
from smod.compiler.space.second_core import SecondCore
from smod.solvers.engines.states.networks.network import NONE, Network, edges_of
from smod.solvers.engines.states.regenerative.kernels import kernel
from smod.solvers.engines.states.regenerative.periods import Period
from smod.solvers.numerics.accuracy import Accuracy
from smod.solvers.numerics.linear.stationary import Stationary, stationary
from smod.solvers.numerics.propagator import Propagator

# In proportion: the time at each timed node, the expiries at each draw, the visits to the rest.
Flows = Stationary


def outer_part(network: Network) -> tuple[Indices, Indices, Edges]:
    """The nodes of the embedded chain, each node's place among them, and their own edges."""
    outer = np.flatnonzero(network.periods == NONE)
    place = np.full(network.size, NONE, np.int32)
    place[outer] = np.arange(len(outer))
    edges = network.edges.where(place[network.edges.sources] != NONE)
    return outer, place, Edges(place[edges.sources], place[edges.targets], edges.weights)


def solve_explicitly(network: Network, periods: list[Period], accuracy: Accuracy) -> Flows:
    """The embedded chain moves from a draw by b and s (see `kernels`), and its visits times s are the times.

    Source: German, Performance Analysis of Communication Systems (2000), on Markov regenerative processes.
    """
    outer, place, edges = outer_part(network)
    propagators: dict[bytes, Propagator] = {}  # periods that differ only in where they lead share one
    parts, kernels, error = [edges], [], 0.0
    for period in periods:
        draws, rates, leak = period.draws, period.dense_rates(), period.leak
        if (key := rates.tobytes() + leak.tobytes()) not in propagators:
            propagators[key] = Propagator(rates, leak)
        rows, row_error = kernel(propagators[key], draws.entries, draws.choice, draws.laws)
        ends, times = rows[:, : len(period.timed)], rows[:, len(period.timed) :]
        parts.append(edges_of(period.arrivals(ends, times), place[draws.nodes], place[period.exits]))
        kernels.append((ends.sum(axis=1), times))
        error = max(error, row_error)
    embedded = stationary(Edges.join(parts), len(outer), accuracy, SecondCore())

    def spread(values: Floats) -> Floats:
        whole = np.zeros(network.size)
        whole[outer] = values
        for period, (completion, times) in zip(periods, kernels, strict=True):
            fill_period(whole, period, whole[period.draws.nodes] @ times, completion)
        return whole

    bounds = None if embedded.bounds is None else spread(embedded.bounds)
    return Flows(spread(embedded.values), embedded.error + error * len(periods) ** 0.5, embedded.method, bounds)


def fill_period(flows: Floats, period: Period, times: Floats, completion: Floats) -> None:
    flows[period.timed] = times
    flows[period.passed] = times @ period.passages
    flows[period.draws.nodes] *= completion
