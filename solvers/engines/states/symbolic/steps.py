"""The matrices of a derivation by hand: A1, A2, b, B and m."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from smod.compiler.exact.field import Field, Ratio
from smod.compiler.process import Edges, Process
from smod.compiler.space.successors import RUNNING, VANISHING
from smod.solvers.answer import FormulaStep
from smod.solvers.engines.states.symbolic.chain import Chain, Row, add_to, fundamental, rows_of
from smod.solvers.engines.states.symbolic.kernels import Kernels
from smod.solvers.engines.states.symbolic.long_run import state_labels
from smod.statelang.errors import NoAnswerError

_MOST_STATES = 40  # a larger matrix cannot be read


def matrices(process: Process, field: Field, kernels: Kernels, tidy: Callable[[Ratio], Any]) -> list[FormulaStep]:
    space = process.space
    if process.delayed:
        raise NoAnswerError("a model with 'after' transitions has no blocks A1 and A2", fix="drop --steps")
    states = space.in_order(np.flatnonzero(space.roles != VANISHING)).tolist()
    if len(states) > _MOST_STATES:
        cause = f"the steps are shown for up to {_MOST_STATES} states, and this model has {len(states):,}"
        raise NoAnswerError(cause, fix="set a smaller size, or drop --steps")
    running = [state for state in states if space.roles[state] == RUNNING]
    up, down = ([state for state in states if space.down[state] == side] for side in (False, True))

    def settled(edges: Edges) -> dict[int, Row]:
        """Where the moves lead once the vanishing states are passed."""
        # Sources get numbers of their own, so that a move back to the same state is not dropped as a loop.
        rows = {-1 - source: row for source, row in rows_of(edges).items()}
        chain = Chain({**rows, **rows_of(process.jumps)}, {})
        chain.eliminate(np.flatnonzero(space.roles == VANISHING).tolist())
        return {state: chain.rows.get(-1 - state, {}) for state in range(space.size)}

    shown = []

    def show(name: str, meaning: str, table: Mapping[Any, Row], rows: Sequence[Any], columns: Sequence[int]) -> None:
        if rows and columns:
            labels = tuple(row if isinstance(row, str) else space.describe(row) for row in rows)
            entries = [[tidy(field.number(0) + table[row].get(column, 0)) for column in columns] for row in rows]
            headings = tuple(map(space.describe, columns))
            shown.append(FormulaStep(name, meaning, labels, headings, sympy.ImmutableMatrix(entries)))

    moves = settled(process.rates)
    rates = {state: {j: rate for j, rate in moves[state].items() if j != state} for state in running}
    generator = {state: {**row, state: -sum(row.values())} for state, row in rates.items()}
    show("A1", "rates between up states", generator, up, up)
    show("A2", "rates from up to down states", generator, up, down)
    if len(process.inspection.states):
        seen = _seen(process, rates, kernels)
        booking = [state for state in running if state in seen]
        show("b", "the state found by an inspection, by the state at its booking", seen, booking, running)
        going_on = set(booking) - set(process.preventive.states.tolist())
        # As rates with a total of 1, the chances give the expected visits as times.
        onward = {state: {j: chance for j, chance in seen[state].items() if j in going_on} for state in booking}
        for row in onward.values():
            add_to(row, {None: field.number(1) - sum(row.values())})
        with contextlib.suppress(ZeroDivisionError):  # no stop need ever come, so there are no cycles to count in
            visits = fundamental(onward, booking)
            show("B", "the intervals begun in each state before a stop, (I - b Q)^-1", visits, booking, booking)
    restarts: dict[str, Row] = {}
    for kind, work in process.works.items():
        laws = settled(work.restarts)
        restarts |= {f"{kind}: {space.describe(state)}": laws[state] for state in space.in_order(work.states).tolist()}
    columns = [state for state in states if state in running or any(state in row for row in restarts.values())]
    show("m", "the law of the restart, by the stop", restarts, list(restarts), columns)
    return shown


def _seen(process: Process, rates: Mapping[int, Row], kernels: Kernels) -> dict[int, Row]:
    """For an interval of 0, the state after the next jump; for infinity, nothing."""
    clock, label = process.inspection, state_labels(process)
    seen: dict[int, Row] = {}
    for state, choice in zip(clock.states.tolist(), clock.choice, strict=True):
        law = clock.laws[choice]
        if law.mean == 0:
            outflow = sum(rates[state].values())
            seen[state] = {j: rate / outflow for j, rate in rates[state].items() if j in rates}
        else:
            seen[state] = {} if law.mean == np.inf else kernels.rows(rates, state, law, label, "corrective stop")[0]
    return seen
