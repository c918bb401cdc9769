"""A process whose times are exponential, as a plain Markov chain on the states in which time passes."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from smod.compiler.expressions.arrays import Floats, Indices, Mask
from smod.compiler.laws.law import Law
from smod.compiler.process import Edges, Process, total_by
from smod.compiler.program import Rule
from smod.solvers.engines.states.networks.assembly import Layout, duration_laws
from smod.solvers.engines.states.networks.classes import closed_classes
from smod.solvers.engines.states.networks.layout import lay_out
from smod.solvers.engines.states.networks.stages import staged
from smod.solvers.engines.states.rewards import Rewards
from smod.solvers.numerics.linear.elimination import without_diagonal
from smod.solvers.refusals import StandstillError
from smod.solvers.tangible import ACTIVITIES, TangibleChain, reward_names
from smod.statelang.errors import NoAnswerError

_SUBJECTS = {"after": "this delay", "inspect": "this interval", "age": "this age limit"}


def tangible_chain(process: Process, max_states: int) -> TangibleChain:
    layout = _layout(process)
    network, names = layout.network, reward_names(process.space.program)
    reached = np.ones(network.size, bool) if network.all_reachable else closed_classes(network).reached
    durations = list(_durations(layout, reached))
    # A stop earns some things once, and others for as long as it lasts.
    once = _earned(layout, names, duration=0, cost=1)
    lasting = _earned(layout, names, duration=1, cost=0) if durations else once[:0]
    lasting[:, [name != "cost_rate" and name not in process.averaged for name in names]] = 0
    edges, timed, origins, stages, earned = staged(
        network._replace(draws=network.draws.where(reached[network.draws.nodes])),
        once,
        [(nodes, law, lasting[nodes]) for nodes, law in durations],
        max_states,
    )
    states = network.states[origins]
    down = process.space.down[states]
    failing = edges.where(down[edges.targets] > down[edges.sources])
    earned[:, names.index("failure_rate")] = total_by(failing.sources, failing.weights, len(timed))
    activities = process.space.down[network.states].astype(np.int8)
    for kind, (nodes, _) in layout.stops.items():
        activities[nodes] = ACTIVITIES.index(kind)
    kept, rates, initial, earned = _without_instants(edges, timed, earned, network.initial)
    order = activities[origins[kept]].argsort(kind="stable")
    kept = kept[order]
    rewards = dict(zip(names, earned[order].T, strict=True))
    rates = rates[order][:, order]
    rates.sort_indices()
    return TangibleChain(process, rates, initial[order], states[kept], activities[origins[kept]], stages[kept], rewards)


def _layout(process: Process) -> Layout:
    rules = process.space.program.rules
    in_stages = []
    for clock in (*(delayed.clock for delayed in process.delayed), process.inspection, process.age_limit):
        for choice, first in zip(*np.unique(clock.choice, return_index=True), strict=True):
            law, rule = clock.laws[choice], rules[clock.rule[first]]
            if not (law.is_fixed and law.mean in (0, math.inf)) and _count(law, rule, duration=False) > 1:
                in_stages.append(rule)
    if not in_stages:
        return lay_out(process)
    try:
        layout = lay_out(process)
        if not layout.network.inner and all(law.stage_count for law in layout.network.draws.laws):
            return layout
    except NoAnswerError:
        pass
    assert in_stages[0].law
    cause = "this law has several stages and runs beside another clock, which the export cannot follow"
    raise NoAnswerError(cause, in_stages[0].law.span, "count its stages in a variable, with a 'rate' transition")


def _count(law: Law, rule: Rule, *, duration: bool) -> int:
    if count := law.stage_count:
        return count
    written = rule.duration if duration else rule.law
    assert written
    what = f"the fixed time {law.mean:g}" if law.is_fixed else str(law)
    cause = f"a Markov chain needs exponential times, but {'this duration' if duration else _SUBJECTS[rule.kind]} is"
    if duration:
        fix = "write exponential(mean = ...): long-run measures depend on a duration only through its mean"
    else:
        fix = "approximate it by exponential(...), erlang(...) or phase_type(...)"
    raise NoAnswerError(f"{cause} {what}", written.span, f"{fix}. The formats graphml and dot take any law")


def _durations(layout: Layout, reached: Mask) -> Iterator[tuple[Indices, Law]]:
    """The nodes of the maintenance that takes time, by law."""
    for kind, (nodes, work) in layout.stops.items():
        for rule, places, law in duration_laws(layout, kind, reached[nodes] & (work.duration > 0)):
            _count(law, rule, duration=True)
            yield nodes[places], law


def _earned(layout: Layout, names: list[str], duration: float, cost: float) -> Floats:
    """What each node earns if all maintenance lasts `duration`, and its fixed costs are multiplied by `cost`."""
    stops = {
        kind: (nodes, work._replace(duration=np.full(len(nodes), float(duration)), cost=work.cost * cost))
        for kind, (nodes, work) in layout.stops.items()
    }
    rewards = Rewards(layout._replace(stops=stops))
    return np.column_stack([rewards.by_node(rewards.ratio(name)[0]) for name in names])


def _without_instants(
    edges: Edges, timed: Mask, earned: Floats, initial: int
) -> tuple[Indices, scipy.sparse.csr_array, Floats, Floats]:
    """The timed nodes that are reached, with their rates, initial law and earnings.

    Each round eliminates instant nodes of which no two are neighbours. Nothing is subtracted, so rare ways out of a
    loop keep their digits. What an instant node earns passes to the nodes that lead to it.
    """
    chain = without_diagonal(edges.matrix(len(timed)))
    kept: Indices = np.sort(breadth_first_order(chain, initial, return_predecessors=False))
    if len(kept) < len(timed):
        chain, earned = chain[kept][:, kept], earned[kept]
    start = (kept == initial).astype(float)
    shuffler = np.random.default_rng(0)
    while (instant := ~timed[kept]).any():
        totals = chain.sum(axis=1)
        if not totals[instant].all():
            cause = "time stands still: steps that take no time follow one another without end"
            raise StandstillError(cause, fix="give the maintenance a duration, or let it restart in a state that runs")
        sources, targets = chain.nonzero()
        between = instant[sources] & instant[targets]
        sources, targets, rank = sources[between], targets[between], shuffler.permutation(len(kept))
        instant[np.where(rank[sources] > rank[targets], sources, targets)] = False
        gone, rest = np.flatnonzero(instant), np.flatnonzero(~instant)
        onward, staying = chain[gone][:, rest], chain[rest]
        onward.data /= totals[gone].repeat(np.diff(onward.indptr))
        entering = staying[:, gone]
        chain = without_diagonal(staying[:, rest] + entering @ onward)
        earned = earned[rest] + entering @ (earned[gone] / totals[gone, None])
        start, kept = start[rest] + start[gone] @ onward, kept[rest]
    return kept, chain, start, earned
