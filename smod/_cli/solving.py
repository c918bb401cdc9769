"""`smod check`, `smod solve` and `smod optimize`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from smod._cli import options
from smod._cli.options import opened, show
from smod._render import summaries

if TYPE_CHECKING:
    from smod._results import Solution
    from smod._sensitivity import Sensitivity


@click.command()
@options.model
@options.settings
@options.json
@options.max_states
def check(path: str, settings: Sequence[str], json: bool, max_states: int | None) -> None:
    """Check a model and count its states, without solving it."""
    with opened(path, settings, max_states) as model:
        summary = model.check()
    show(summary.to_dict() if json else str(summary), summary.warnings)


@click.command()
@options.model
@options.settings
@options.measures
@options.states
@click.option("--sensitivity", is_flag=True, help="Rank the parameters by their effect on the first --measure.")
@options.json
@options.tolerance
@options.max_states
def solve(
    path: str,
    settings: Sequence[str],
    measures: Sequence[str],
    states: bool,
    sensitivity: bool,
    json: bool,
    tolerance: float | None,
    max_states: int | None,
) -> None:
    """Compute long-run availability, cost and the other measures."""
    with opened(path, settings, max_states) as model:
        solution = model.solve(measures, tolerance=tolerance)
        ranked = model.sensitivity(next(iter(measures), None), tolerance=tolerance) if sensitivity else None
    _show_solution(solution, states, json, ranked)


@click.command()
@options.model
@options.settings
@options.measures
@options.states
@options.json
@options.tolerance
@options.max_states
def optimize(
    path: str,
    settings: Sequence[str],
    measures: Sequence[str],
    states: bool,
    json: bool,
    tolerance: float | None,
    max_states: int | None,
) -> None:
    """Find the best values of the decisions that are not set."""
    with opened(path, settings, max_states) as model:
        optimum = model.optimize(measures, tolerance=tolerance)
    _show_solution(optimum, states, json)


def _show_solution(solution: Solution, states: bool, json: bool, ranked: Sensitivity | None = None) -> None:
    if json:
        law = {"stationary": [share._asdict() for share in solution.stationary()]} if states else {}
        show(solution.to_dict() | law | ({"sensitivity": ranked.to_dict()} if ranked else {}), solution.warnings)
    else:
        parts = [solution, summaries.stationary(solution) if states else None, ranked]
        show("\n\n".join(str(part) for part in parts if part), solution.warnings)
