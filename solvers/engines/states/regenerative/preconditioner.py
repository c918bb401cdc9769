"""The same network with exponential clocks. It shares the slow modes, so it guides the iteration on the true one."""

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.process import Edges
from smod.compiler.space.second_core import SecondCore
from smod.solvers.engines.states.networks.network import NONE, Network
from smod.solvers.engines.states.regenerative.periods import Period
from smod.solvers.engines.states.time_rules import time_beyond
from smod.solvers.numerics.accuracy import UNDERFLOW
from smod.solvers.numerics.linear.elimination import Elimination, without_diagonal
from smod.solvers.numerics.linear.factors import balancing
from smod.solvers.numerics.linear.sweeps import GaussSeidel, Map

_FACTORABLE = (6e10, 1e8)  # operations and stored floats
_WIDE = 1_500_000  # edges, beyond which even planning an elimination costs more than sweeping
_MOST_SWEEPS = 400
_SETTLED = 1e-3  # a guide needs few digits
_DAMPING = 0.1  # the share of the old vector that a sweep keeps, so that periodic modes die out


def memoryless_preconditioner(network: Network, periods: list[Period]) -> tuple[Floats, Map]:
    """Nearly its stationary vector, and a map from an imbalance at each node to nearly its correction."""
    draws, edges = network.draws, _with_expiry_rates(network, periods)
    # Draws are passed over and stops come last, so that one sweep follows the wear from a restart to the next.
    drawing = np.zeros(network.size, bool)
    drawing[draws.nodes] = True
    running = network.timed | (network.periods != NONE)
    nodes = np.concatenate([np.flatnonzero(running), np.flatnonzero(~running & ~drawing)])
    place = np.empty(network.size, np.int32)
    place[nodes] = np.arange(len(nodes))
    place[draws.nodes] = place[draws.entries]
    chain = Edges(place[edges.sources], place[edges.targets], edges.weights)
    chain = chain.where(chain.sources != chain.targets)
    to_draws = edges.where(drawing[edges.targets]).matrix(network.size)[nodes].T
    flows, solve = _factorised(chain, len(nodes)) or _swept(chain, len(nodes))

    def on_all_nodes(values: Floats) -> Floats:
        whole: Floats = to_draws @ values
        whole[nodes] = values
        return whole

    def balance(imbalance: Floats) -> Floats:
        gathered = np.asarray(np.bincount(place, imbalance, len(nodes)), float)
        return on_all_nodes(solve(gathered)) + imbalance * drawing

    return on_all_nodes(flows), balance


def _with_expiry_rates(network: Network, periods: list[Period]) -> Edges:
    parts = [network.edges]
    for period in periods:
        numbers, choice = np.unique(period.draws.choice, return_inverse=True)
        laws = [period.draws.laws[number] for number in numbers]
        speeds = 1 / np.array([law.mean if law.mean > 0 else time_beyond(law, 0.5) for law in laws])[choice]
        rates = np.full(len(period.timed), np.median(speeds))
        rates[period.draws.entries] = speeds
        parts.append(Edges(period.timed, network.expiry[period.timed], rates))
    return Edges.join(parts)


def _factorised(edges: Edges, size: int) -> tuple[Floats, Map] | None:
    if len(edges.sources) > max(_WIDE, 3 * size):
        return None
    chain = without_diagonal(edges.matrix(size))
    elimination = Elimination(chain)
    if not elimination.affordable(*_FACTORABLE) or (flows := elimination.stationary()) is None:
        return None
    return flows, balancing(chain, int((flows * chain.sum(axis=1)).argmax()))


def _swept(edges: Edges, size: int) -> tuple[Floats, Map]:
    """A correction takes a fixed number of sweeps, which keeps it linear, as GMRES needs."""
    sweep = GaussSeidel(edges, size, SecondCore())
    pair = np.zeros((2, size))
    old, new = pair

    def advance() -> None:
        """Leaves the change in `new`."""
        sweep.advance(pair)
        np.subtract(new, old, out=new)
        np.multiply(new, 1 - _DAMPING, out=new)
        np.add(old, new, out=old)

    old[0] = 1
    old[:] = sweep.substitute(old)
    for needed in range(1, _MOST_SWEEPS + 1):
        advance()
        if needed % 4 == 0 and (np.abs(new) <= _SETTLED * old + UNDERFLOW).all():
            break
    flows = old / old.max()

    def solve(imbalance: Floats) -> Floats:
        source = sweep.substitute(imbalance / sweep.outflow)
        old[:] = source
        source *= 1 - _DAMPING
        for _ in range(needed // 4 + 2):
            advance()
            np.add(old, source, out=old)
        return old.copy()

    return flows, solve
