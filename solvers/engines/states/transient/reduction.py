"""Takes the nodes that need no time out of a timeline, and leaves the timed ones and the draws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from smod.compiler.expressions.arrays import Floats, Indices, Mask
from smod.compiler.process import Edges
from smod.solvers.engines.states.networks.network import NONE, Draws
from smod.solvers.engines.states.transient import curves
from smod.solvers.engines.states.transient.timeline import Timeline
from smod.solvers.numerics.accuracy import EPSILON, SQUARE_UNDERFLOWS
from smod.solvers.numerics.linear.elimination import neumann_sum
from smod.statelang.errors import NoAnswerError

_MOST_DOUBLINGS = 45  # with more visits than 2 ** 45, rounding leaves no digits


class Reduced(NamedTuple):
    """Everything is indexed by the nodes that can be reached, and nothing leads to one that takes no time."""

    start: Floats  # the law at time 0
    earned_at_start: Floats
    timed: Mask
    periods: Indices
    draws: Draws
    rates: csr_array
    lost: Floats  # the rate of failure, where that ends the history
    expiries: csr_array  # where the system goes when its clock expires
    earned: Floats  # per unit of time at a timed node, and per expiry at a draw
    earned_on_expiry: Floats  # by the timed node in which the clock expires
    mortal: bool  # whether a failure ends the history
    error: float


def reduced(timeline: Timeline, *, until_failure: bool = False) -> Reduced:
    """With `until_failure`, a failure ends the history, and the column UP gives the chance that none has come."""
    network, earned = timeline.network, timeline.earned
    lost = np.zeros(network.size)
    if until_failure:
        lost = earned[:, curves.FAILURES]
        network = network._replace(edges=network.edges.where(~timeline.failing))
        earned = np.zeros_like(earned)
        earned[network.timed, curves.UP] = 1
    nodes = np.sort(breadth_first_order(network.links().matrix(network.size), network.initial)[0])
    network, earned, lost = network.restricted(nodes), earned[nodes], lost[nodes]
    size, edges = network.size, network.edges
    passing = ~network.timed
    passing[network.draws.nodes] = False
    jumps = edges.where(passing[edges.sources]).matrix(size)
    visits = neumann_sum(scipy.sparse.eye_array(size, format="csr"), jumps, SQUARE_UNDERFLOWS, _MOST_DOUBLINGS)
    if visits is None:
        fix = "give the work a duration, or restart in a state that does not start it again"
        raise NoAnswerError("time stands still: work that takes no time starts again without end", fix=fix)
    landing = csr_array(visits @ scipy.sparse.diags_array((~passing).astype(float)))
    on_the_way, lost_on_the_way = visits @ (earned * passing[:, None]), visits @ (lost * passing)
    moves = edges.where(network.timed[edges.sources]).matrix(size)
    expiring = np.flatnonzero((network.expiry != NONE) & network.timed)
    expiries = Edges(expiring, network.expiry[expiring], np.ones(len(expiring))).matrix(size)
    return Reduced(
        landing[[network.initial]].toarray()[0],
        on_the_way[network.initial],
        network.timed,
        network.periods,
        network.draws,
        csr_array(moves @ landing),
        lost + moves @ lost_on_the_way,
        csr_array(expiries @ landing),
        earned + moves @ on_the_way,
        expiries @ on_the_way,
        until_failure,
        EPSILON * float(visits.data.max()),
    )
