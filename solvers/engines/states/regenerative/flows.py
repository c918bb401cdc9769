"""The long-run flows of a network, from its initial node, whatever its classes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.laws.law import Fixed
from smod.solvers.engines.states.networks.classes import Classes, closed_classes
from smod.solvers.engines.states.networks.network import NONE, Network
from smod.solvers.engines.states.regenerative.embedded import Flows, solve_explicitly
from smod.solvers.engines.states.regenerative.periods import split
from smod.solvers.numerics.accuracy import Accuracy
from smod.solvers.numerics.linear.stationary import ELIMINATION, stationary
from smod.solvers.refusals import StandstillError
from smod.statelang.errors import NoAnswerError

_EXPLICIT = 400  # timed nodes in a period, up to which forming the kernel is the quicker way
_EXPLICIT_IF_RANDOM = 80  # a kernel costs far more when it is averaged over a law
_EXPLICIT_AT_NEED = 3000


class LongRun(NamedTuple):
    flows: Flows  # per unit of time
    classes: Classes


class Figures(NamedTuple):
    """The measures that a long run gives, with their relative errors."""

    run: LongRun
    values: dict[str, float]
    errors: dict[str, float]
    notes: list[str]


def long_run(network: Network, durations: Floats, accuracy: Accuracy) -> LongRun:
    """`durations` is the time that a unit of each node's flow takes."""
    classes = closed_classes(network)
    values, doubt = np.zeros(network.size), np.zeros(network.size)
    recurrent = np.flatnonzero(classes.labels != NONE)
    chances, error, method = np.ones(1), 0.0, ELIMINATION
    if classes.number > 1:
        chances, error, method = _chances(network, classes, accuracy)
        recurrent = recurrent[classes.labels[recurrent].argsort(kind="stable")]
    ends = np.cumsum(np.bincount(classes.labels[recurrent])).tolist()
    worst, bounded = 0.0, False
    for chance, start, end in zip(chances, [0, *ends], ends, strict=False):
        nodes: Indices = recurrent[start:end]
        flows, nodes = (Flows(np.ones(1), 0.0, method), nodes) if end == start + 1 else _solve(network, nodes, accuracy)
        time = float(flows.values @ durations[nodes])
        if not time:
            cause = "time stands still: maintenance that takes no time restarts into maintenance, without end"
            raise StandstillError(cause, fix="give it a duration, or let it restart in a state that runs")
        values[nodes] = flows.values * (chance / time)
        if flows.doubt is not None:
            doubt[nodes] = (flows.doubt + flows.values * (flows.doubt @ durations[nodes] / time)) * (chance / time)
            bounded = True
        worst, method = max(worst, flows.error), max(method, flows.method, key=len)
    return LongRun(Flows(values, error + 2 * worst, method, doubt if bounded else None), classes)


def mean_time_to(network: Network, targets: np.ndarray, durations: Floats, accuracy: Accuracy) -> tuple[float, float]:
    """The mean time until a target node is first reached, and its relative error.

    It is infinite if the targets may never be reached, and nan if it is beyond floating point.
    """
    if targets[network.initial]:
        return 0.0, 0.0
    renewed = network.renewed(np.where(targets, 0, NONE), 1)
    classes = closed_classes(renewed)
    if classes.labels[-1] == NONE:
        return math.inf, 0.0
    flows, nodes = _solve(renewed, np.flatnonzero(classes.reached), accuracy)
    weights = np.append(durations, 0)[nodes]
    time, place = float(flows.values @ weights), int(nodes.argmax())
    passages = float(flows.values[place])
    error = 2 * flows.error
    if flows.doubt is not None and (passages > 1e-250 or not accuracy.careful):
        error += float(flows.doubt @ weights) / (time or 1) + float(flows.doubt[place]) / (passages or 1e-300)
    return (time / passages if passages > 1e-290 * max(time, 1) else math.nan), error


def _chances(network: Network, classes: Classes, accuracy: Accuracy) -> tuple[Floats, float, str]:
    """The probability of ending in each closed class."""
    renewed = network.renewed(classes.labels, classes.number)
    flows, nodes = _solve(renewed, np.flatnonzero(closed_classes(renewed).reached), accuracy._replace(careful=True))
    added = np.flatnonzero(nodes >= network.size)
    passages = flows.values[added[nodes[added].argsort()]]
    if not passages.any():
        cause = "the system ends in one of several closed classes, but only after more than 1e300 steps"
        raise NoAnswerError(cause, fix="drop the transitions that are never expected to happen")
    error = 2 * flows.error
    if flows.doubt is not None:
        error += 2 * float((flows.doubt[added] / np.maximum(flows.values[added], 1e-250)).max())
    return passages / passages.sum(), error, flows.method


def _solve(network: Network, nodes: Indices, accuracy: Accuracy) -> tuple[Flows, Indices]:
    """The flows on a closed class, and its nodes in the order of those flows."""
    if len(nodes) < network.size or not network.all_reachable:
        # In the order of their states, the nodes keep the narrow band of a breadth-first search.
        nodes = nodes[network.states[nodes].argsort(kind="stable")]
        network = network.restricted(nodes)
    if network.inner and network.overlap().any():
        from smod.solvers.engines.states.two_clocks.phased import solve_phased

        return solve_phased(network, accuracy.refinement), nodes
    network = network.merged()
    if not len(network.draws.nodes):
        return Flows(*stationary(network.edges, network.size, accuracy)), nodes
    periods = list(split(network))
    largest = max(len(period.timed) for period in periods)
    if largest > _EXPLICIT or (largest > _EXPLICIT_IF_RANDOM and _has_random_clock(network)):
        from smod.solvers.engines.states.regenerative.one_way import solve_one_way

        if flows := solve_one_way(network, periods, accuracy):
            return flows, nodes
    if largest > _EXPLICIT:
        from smod.solvers.engines.states.regenerative.implicit import solve_implicitly
        from smod.solvers.engines.states.regenerative.preconditioner import memoryless_likeness
        from smod.solvers.engines.states.regenerative.uniformisation import TooStiffError

        likeness = memoryless_likeness(network, periods)
        try:
            return solve_implicitly(network, periods, likeness, accuracy, largest <= _EXPLICIT_AT_NEED), nodes
        except NoAnswerError:
            if largest > _EXPLICIT_AT_NEED:
                raise
        except TooStiffError as error:
            if largest > _EXPLICIT_AT_NEED:
                cause = (
                    f"an interval or age spans up to {error.steps:.1e} of the fastest transitions, "
                    f"too many to follow over {largest:,} states"
                )
                raise NoAnswerError(
                    cause, fix="make very fast steps 'immediately', or use an exponential law"
                ) from None
    return solve_explicitly(network, periods, accuracy), nodes


def _has_random_clock(network: Network) -> bool:
    return not all(isinstance(network.draws.laws[number], Fixed) for number in np.unique(network.draws.choice))
