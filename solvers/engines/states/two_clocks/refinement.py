"""Refines the mesh until the measures settle, and estimates their errors from how they moved."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from smod.solvers.engines.states.networks.assembly import Layout
from smod.solvers.engines.states.networks.network import NONE
from smod.solvers.engines.states.regenerative.flows import Figures
from smod.solvers.engines.states.rewards import Rewards
from smod.solvers.engines.states.two_clocks.grid import MeshLimitError
from smod.solvers.engines.states.two_clocks.mesh import REFINEMENTS, rough_times
from smod.solvers.refusals import only_by_simulation
from smod.statelang.errors import NoAnswerError

_RENEWAL_TOLERANCE, _TWO_CLOCK_TOLERANCE = 1e-6, 1e-5
_FASTEST_GAIN = 100  # no refinement is believed to gain more, so that two meshes cannot agree by chance
_NEGLIGIBLE = 1e-9  # beside the commonest event: a rarer one may be given by its size alone
_PATIENCE = 4  # refinements, before that is settled for
_ROUNDING = 5e-10  # with the slivers of the mesh and the fit of the laws, which no refinement changes
_RECIPROCAL = ("mttf", "mean_up_time", "mean_down_time")


def default_tolerance(layout: Layout) -> float:
    return _TWO_CLOCK_TOLERANCE if layout.inspections else _RENEWAL_TOLERANCE


def refined(
    solve: Callable[[int], Figures], layout: Layout, rewards: Rewards, goal: float, *, searching: bool
) -> Figures:
    """While `searching`, two meshes that agree far within the goal will do."""
    assert layout.network.inner
    # A rough law can leave an error of the first order, which is up to twice the last change.
    margin = 4 if any(map(rough_times, layout.network.inner.draws.laws)) else 2
    history: list[Figures] = []
    errors: dict[str, float] = {}
    # The finest mesh that is sure to be needed comes first, so that one too large is refused at once.
    first = 1 if searching else 2
    try:
        ahead = solve(first)
    except MeshLimitError:
        raise _refusal(layout, errors, goal) from None
    for level in range(len(REFINEMENTS)):
        try:
            history.append(ahead if level == first else solve(level))
        except MeshLimitError:
            break
        if searching and level == 1:
            coarse, fine = (past.values for past in history)
            errors = {name: _error([coarse[name], coarse[name], fine[name]], margin) for name in fine}
            if max(errors.values(), default=0) <= goal / 10:
                return history[-1]._replace(errors=errors)
            errors = {}
        if level < 2:
            continue
        errors = {name: _error([past.values[name] for past in history[-3:]], margin) for name in history[-1].values}
        lost = [name for name in errors if _has_underflowed(name, history[-1], rewards)]
        unsettled = [name for name, error in errors.items() if name in lost or not error <= goal]
        if not unsettled:
            return history[-1]._replace(errors=errors)
        if (level >= _PATIENCE or unsettled == lost) and all(
            _is_negligible(name, history[-2:], layout, rewards) for name in unsettled
        ):
            return _without(unsettled, history[-1], errors)
    if errors and all(_is_negligible(name, history[-2:], layout, rewards) for name in unsettled):
        return _without(unsettled, history[-1], errors)
    raise _refusal(layout, errors, goal)


def _error(values: list[float], margin: float) -> float:
    older, old, new = values
    if older == old == new:
        return _ROUNDING
    if not new or not all(map(math.isfinite, values)):
        return math.inf
    return max(margin * abs(new - old), abs(old - older) / _FASTEST_GAIN) / abs(new) + _ROUNDING


def _has_underflowed(name: str, figures: Figures, rewards: Rewards) -> bool:
    """Whether a measure came out as 0 or infinite, though the events behind it can happen."""
    if name == "mttf":
        return bool(figures.notes)
    if figures.values[name] != (math.inf if name in _RECIPROCAL else 0):
        return False
    top, bottom = rewards.ratio(name)
    return any((amounts[figures.run.classes.labels[nodes] != NONE] != 0).any() for nodes, amounts in bottom or top)


def _is_negligible(name: str, latest: list[Figures], layout: Layout, rewards: Rewards) -> bool:
    timed, flows = layout.network.timed, latest[-1].run.flows.values
    busiest = float(flows[~timed].max())
    if name in _RECIPROCAL:
        # These rest on the rate of failures or outages.
        if name == "mttf":
            return all(figures.values[name] * busiest * _NEGLIGIBLE > 1 for figures in latest)
        reward = rewards.ratio(name)[1] or []
    else:
        reward = rewards.ratio(name)[0]
    tallies = [tally for tally in reward if len(tally.nodes)]
    scale = sum(float((np.abs(amounts) * np.where(timed[nodes], 1, busiest)).max()) for nodes, amounts in tallies)
    sizes = (sum(figures.run.flows.values[nodes] @ np.abs(amounts) for nodes, amounts in tallies) for figures in latest)
    return all(size < _NEGLIGIBLE * scale for size in sizes)


def _without(unsettled: list[str], figures: Figures, errors: dict[str, float]) -> Figures:
    note = (
        f"The events behind {', '.join(unsettled)} are over a billion times rarer than the commonest. "
        "Only that much is known: those figures have no reliable digits, and the stated error leaves them out."
    )
    return figures._replace(errors={name: e for name, e in errors.items() if name not in unsettled}, notes=[note])


def _refusal(layout: Layout, errors: dict[str, float], goal: float) -> NoAnswerError:
    process = layout.process
    cause = "this clock and the inspection or age limit run together over too many states"
    if errors:
        worst = max(errors, key=errors.__getitem__)
        cause = f"with this clock beside the inspection or age limit, {worst} does not settle: fixed times may coincide"
        if errors[worst] < 0.01:
            cause = f"the error of {worst} may be {errors[worst]:.0e}, above the tolerance of {goal:g}"
            return NoAnswerError(
                cause, fix=f"accept that with --tolerance {2 * errors[worst]:.0e}, or use 'smod simulate'"
            )
    general = [
        delayed.rule for delayed in process.delayed if delayed.rule.law and delayed.rule.law.family != "exponential"
    ]
    blamed = (general or [process.delayed[0].rule])[0]
    refusal = only_by_simulation(cause, blamed.span, process.values)
    if not blamed.law or blamed.law.family != "fixed":
        return refusal
    fix = f"if both times are fixed, count the ticks of one clock, as in the bundled 'staggered'; {refusal.fix}"
    return NoAnswerError(cause, blamed.span, fix)
