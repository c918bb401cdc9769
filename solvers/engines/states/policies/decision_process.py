"""An inspected model as a semi-Markov decision process on the states in which intervals are drawn."""

import math
from collections.abc import Sequence

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.laws.law import Fixed, Law
from smod.compiler.process import Process
from smod.solvers.engines.states.networks.classes import closed_classes
from smod.solvers.engines.states.networks.layout import lay_out
from smod.solvers.engines.states.networks.network import NONE
from smod.solvers.engines.states.regenerative.kernels import kernel
from smod.solvers.engines.states.regenerative.periods import split
from smod.solvers.engines.states.rewards import Rewards
from smod.solvers.numerics.linear.dense import dense_matrix, fundamental
from smod.solvers.numerics.propagator import Propagator

_MOST_NODES = 4000  # the matrices are dense
_ENDLESS = 1e150  # expiries under continuous monitoring: infinitely many, but 0 times as many is 0
_LIFETIMES = 300  # a period that always ends by itself outlasts so many with a chance below 1e-47


class UnsuitableError(Exception):
    """Policy iteration does not apply, and the general search must do."""


class DecisionProcess:
    """An outcome is a row: the chance of each next draw, the time until then, and each measure's reward."""

    def __init__(self, process: Process, measures: Sequence[str], never: float) -> None:
        """`never` is a time so long that it can stand for infinity."""
        layout = lay_out(process, all_on_clock=True)
        network = layout.network
        classes = closed_classes(network)
        nodes = classes.reached.nonzero()[0]
        if len(nodes) > _MOST_NODES or layout.unrolled or process.delayed or classes.number > 1:
            raise UnsuitableError
        rewards = Rewards(layout)
        earned = np.array([rewards.durations, *(rewards.by_node(rewards.ratio(name)[0]) for name in measures)]).T
        if not np.isfinite(earned).all() or (classes.labels[network.draws.nodes] == NONE).all():
            raise UnsuitableError
        network, earned = network.restricted(nodes), earned[nodes]
        period, *others = split(network)
        self.draws = draws = period.draws
        self.states = network.states[draws.nodes]
        if others or len(set(self.states.tolist())) < len(draws.nodes):
            raise UnsuitableError
        self.size = count = len(draws.nodes)

        # For each node outside the period, what follows until the next draw.
        onward = np.zeros((network.size, count + earned.shape[1]))
        onward[draws.nodes, np.arange(count)] = 1
        between = network.periods == NONE
        between[draws.nodes] = False
        weights = dense_matrix(network.edges, network.size)[between]
        direct = weights[:, draws.nodes]
        visits = fundamental(weights[:, between], direct.sum(axis=1))
        onward[between] = visits @ np.concatenate([direct, earned[between]], axis=1)

        per_time = period.leaving @ onward[period.exits]
        per_time[:, count:] += earned[period.timed] + period.passages @ earned[period.passed]
        self._outcomes = np.concatenate([onward[period.exits[period.expiry]], per_time])
        self._per_expiry = earned[draws.nodes]
        self._can_watch = network.expiry[period.timed[draws.entries]] == draws.nodes
        rates, leak = period.dense_rates(), period.leak
        self._propagator = Propagator(rates, leak)
        with np.errstate(all="ignore"):
            lifetime = float(fundamental(rates, leak).sum(axis=1).max())
            # Under continuous monitoring, the next draw that matters follows the next jump.
            stay = 1 / (rates.sum(axis=1) + leak)[draws.entries]
            self._watched = np.zeros((count, 2 * len(leak)))
            self._watched[:, : len(leak)] = rates[draws.entries] * stay[:, None]
            self._watched[np.arange(count), len(leak) + draws.entries] = stay
        self._never = _LIFETIMES * lifetime if _LIFETIMES * lifetime < never else never

    def with_times(self, draws: Indices, times: Floats) -> Floats:
        """The outcomes of fixed intervals."""
        rows = self._propagator.at(self.draws.entries[draws], np.minimum(times, self._never))
        return self._finish(draws, rows, times == 0)

    def with_laws(self, draws: Indices, laws: Sequence[Law | None]) -> Floats:
        """Where there is no law, the outcome is nan."""
        usable = [Fixed(self._never) if not law or law.mean == math.inf else law for law in laws]
        rows, _ = kernel(self._propagator, self.draws.entries[draws], np.arange(len(laws)), usable)
        outcomes = self._finish(draws, rows, np.array([law.mean == 0 for law in usable]))
        outcomes[[not law for law in laws]] = math.nan
        return outcomes

    def _finish(self, draws: Indices, rows: Floats, instant: np.ndarray) -> Floats:
        watched = (instant & self._can_watch[draws]).nonzero()[0]
        expiries = rows[:, : self._propagator.size].sum(axis=1)
        if len(watched):
            rows[watched] = self._watched[draws[watched]]
            expiries[watched] = _ENDLESS
        with np.errstate(all="ignore"):
            outcomes: Floats = rows @ self._outcomes
            outcomes[:, self.size :] += expiries[:, None] * self._per_expiry.take(draws, axis=0)
        return outcomes
