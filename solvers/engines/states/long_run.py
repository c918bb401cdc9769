"""The long-run measures of a process, each with its error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.process import Process, total_by
from smod.compiler.space.successors import RUNNING
from smod.solvers.answer import Evaluation
from smod.solvers.engines.states.networks.assembly import Layout
from smod.solvers.engines.states.networks.layout import lay_out
from smod.solvers.engines.states.networks.network import NONE, Network
from smod.solvers.engines.states.regenerative.flows import Figures, LongRun, long_run, mean_time_to
from smod.solvers.engines.states.rewards import Reward, Rewards
from smod.solvers.numerics.accuracy import DIRECT_TOLERANCE, ITERATIVE_TOLERANCE, Accuracy
from smod.solvers.numerics.linear.stationary import ELIMINATION
from smod.statelang.errors import NoAnswerError

_LARGE = 5000  # nodes, from which it pays to spare a solve
_UNDERFLOW = 1e-250  # a smaller value has no digits that can be vouched for


class Chain(NamedTuple):
    """The network behind an evaluation, and its flows."""

    layout: Layout
    run: LongRun

    def occupancy(self) -> list[tuple[str, Indices, Floats]]:
        """The stationary law: for each activity, its states and their shares of time."""
        layout, process, flows = self.layout, self.layout.process, self.run.flows.values
        network, size = layout.network, process.space.size
        running = np.flatnonzero(process.space.roles == RUNNING)
        shares = total_by(network.states[network.timed], flows[network.timed], size)
        found: list[tuple[str, Indices, Floats]] = [("running", running, shares[running])]
        for kind, (nodes, work) in layout.stops.items():
            states = process.works[kind].states
            found.append((kind, states, total_by(work.states, flows[nodes] * work.duration, size)[states]))
        return found

    def rough_tail(self, tolerance: float) -> bool:
        """Whether iteration has left very rare states, which no measure needed, with few digits."""
        flows = self.run.flows
        if flows.doubt is None or len(self.layout.network.draws.nodes):
            return False
        return bool((flows.doubt > 10 * tolerance * flows.values + _UNDERFLOW).any())


def careful_occupancy(layout: Layout, tolerance: float) -> list[tuple[str, Indices, Floats]]:
    accuracy = Accuracy(max(tolerance, ITERATIVE_TOLERANCE), lambda _: None, careful=True)
    return Chain(layout, long_run(layout.network, Rewards(layout).durations, accuracy)).occupancy()


def evaluate(process: Process, names: Sequence[str], accuracy: Accuracy) -> Evaluation:
    layout = lay_out(process)
    if layout.network.inner:
        from smod.solvers.engines.states.two_clocks.refinement import default_tolerance, refined
        from smod.solvers.engines.states.two_clocks.timing import without_impossible_expiries

        layout = layout._replace(network=without_impossible_expiries(layout.network))
        rewards, goal = Rewards(layout), accuracy.tolerance or default_tolerance(layout)
        run, values, errors, notes = refined(
            lambda level: _figures(layout, rewards, names, accuracy._replace(refinement=level), goal),
            layout,
            rewards,
            goal,
            searching=accuracy.searching,
        )
    else:
        rewards, goal = Rewards(layout), accuracy.tolerance or ITERATIVE_TOLERANCE
        run, values, errors, notes = _figures(layout, rewards, names, accuracy, goal)
    direct = run.flows.method == ELIMINATION and not len(layout.network.draws.nodes)
    error = max([run.flows.error, *errors.values()])
    if not error <= goal:
        worst = max(errors, key=errors.__getitem__)
        fix = (
            f"accept that with --tolerance {2 * error:.0e}" if error < 0.01 else "ask for other measures with --measure"
        )
        raise NoAnswerError(f"the error of {worst} may be {error:.0e}, above the tolerance of {goal:g}", fix=fix)
    return Evaluation(
        {name: values[name] for name in names},
        int(np.count_nonzero(process.space.roles == RUNNING)),
        f"{_model_class(layout)}: {run.flows.method}",
        error,
        accuracy.tolerance or (DIRECT_TOLERANCE if direct or error < DIRECT_TOLERANCE / 10 else goal),
        (*_class_notes(layout, rewards, run), *notes),
        process.space.program,
        process.values,
        Chain(layout, run),
    )


def _figures(layout: Layout, rewards: Rewards, names: Sequence[str], accuracy: Accuracy, goal: float) -> Figures:
    ratios = [name for name in names if name != "mttf"]
    for attempt in (accuracy, accuracy._replace(careful=True)):
        run = long_run(layout.network, rewards.durations, attempt)
        found = {name: _ratio(*rewards.ratio(name), run, attempt.careful) for name in ratios}
        if run.flows.doubt is None or all(error <= goal for _, error in found.values()):
            break
    availability, error = found.get("availability", (0.0, 0.0))
    if layout.network.size >= _LARGE and availability > 0.5:  # a long sum near 1 gathers rounding
        unavailability, _ = _ratio(*rewards.ratio("unavailability"), run, careful=False)
        found["availability"] = (1 - unavailability, error)
    notes = []
    if "mttf" in names:
        found["mttf"] = (math.nan, 0.0)
        # If the long run needed care, it was most likely for the failures.
        attempts = () if _fails_too_rarely(layout, rewards, run) else (attempt, accuracy._replace(careful=True))
        for attempt in dict.fromkeys(attempts):
            found["mttf"] = mean_time_to(layout.network, rewards.down, rewards.durations, attempt)
            if found["mttf"][1] <= goal:
                break
        if math.isnan(found["mttf"][0]):
            found["mttf"] = (math.inf, 0.0)
            notes.append("Failure is possible, but the MTTF is beyond the range of floating point.")
    values, errors = ({name: pair[side] for name, pair in found.items()} for side in (0, 1))
    return Figures(run, values, errors, notes)


def _fails_too_rarely(layout: Layout, rewards: Rewards, run: LongRun) -> bool:
    """A system that keeps coming back to its start, and yet is next to never down, has an MTTF beyond all range."""
    network, flows, down = layout.network, run.flows, rewards.down
    if network.size < _LARGE or network.inner or not (run.classes.labels[down] != NONE).any():
        return False
    doubt = 0.0 if flows.doubt is None else float(flows.doubt[down].sum())
    comes_back = flows.values[network.initial] > 1e-12 * flows.values.max()
    return bool(comes_back and flows.values[down].sum() < 1e-298 and doubt < _UNDERFLOW)


def _ratio(top: Reward, bottom: Reward | None, run: LongRun, careful: bool) -> tuple[float, float]:
    value, error = _rate(top, run, careful)
    if bottom is None:
        return value, error
    divisor, divisor_error = _rate(bottom, run, careful)
    if not divisor:  # no outage ever begins again
        return (math.inf if value else 0.0), 0.0
    return value / divisor, error + divisor_error


def _rate(reward: Reward, run: LongRun, careful: bool) -> tuple[float, float]:
    flows = run.flows
    total = size = doubt = 0.0
    for nodes, amounts in reward:
        if not len(nodes):
            continue
        if math.isinf(amounts[0]):  # continuous monitoring: infinite if the system keeps coming there
            total += float(amounts[run.classes.labels[nodes] != NONE][:1].sum())
            continue
        weights = flows.values[nodes]
        total += float(weights @ amounts)
        if flows.doubt is not None:
            size += float(weights @ np.abs(amounts))
            doubt += float(flows.doubt[nodes] @ np.abs(amounts))
    if math.isinf(total) or (size < _UNDERFLOW and (careful or doubt < _UNDERFLOW)):
        return total, flows.error
    return total, flows.error + doubt / (size or _UNDERFLOW)


def _model_class(layout: Layout) -> str:
    network, process = layout.network, layout.process
    if network.inner:
        wear = "Semi-Markov wear" if _is_semi_markov(network.inner, process) else "A general clock"
        return f"{wear} under {'inspection' if len(layout.inspections) else 'an age limit'}, two clocks at once"
    if layout.unrolled:
        return "Markov regenerative process, unrolled up to the age limit"
    if not len(network.draws.nodes):
        return "Markov chain"
    return (
        "Semi-Markov process"
        if process.delayed and _is_semi_markov(network, process)
        else "Markov regenerative process"
    )


def _is_semi_markov(network: Network, process: Process) -> bool:
    """Whether every change of state ends the clock's period."""
    timed = network.timed & (network.periods != NONE)
    visits = np.unique(network.periods[timed].astype(np.int64) * process.space.size + network.states[timed])
    return len(visits) == len(np.unique(network.periods[timed]))


def _class_notes(layout: Layout, rewards: Rewards, run: LongRun) -> list[str]:
    notes = []
    if run.classes.number > 1:
        chain = "lumped chain" if layout.process.space.lumping else "chain"
        notes.append(f"The {chain} has {run.classes.number} closed classes; results are those from the initial state.")
    recurrent = run.classes.labels != NONE
    if rewards.down[recurrent].all():
        state = layout.process.space.describe(int(layout.network.states[recurrent.argmax()]))
        notes.append(f"The system ends down for good, as in state ({state[:200]}): nothing restores it.")
    return notes
