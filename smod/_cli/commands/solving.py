"""`smod check`, `smod solve` and `smod optimize`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from smod._cli import options, pictures
from smod._cli.options import opened, show
from smod._cli.pictures import present
from smod._output.text.documents import as_text
from smod._output.text.results import summaries

if TYPE_CHECKING:
    from smod._results.simulation import Verification
    from smod._results.solution import Solution
    from smod._results.studies import Sensitivity

_verify = click.option("--verify", is_flag=True, help="Check the answer against a simulation.")


@click.command()
@options.model
@options.settings
@options.json
@options.max_states
def check(path: str, settings: Sequence[str], json: bool, max_states: int | None) -> None:
    """Check a model and count its states, without solving it."""
    with opened(path, settings, max_states) as model:
        summary = model.check()
    present(summary, json, None)


@click.command()
@options.model
@options.settings
@options.measures
@options.states
@click.option("--sensitivity", is_flag=True, help="Rank the parameters by their effect on the first --measure.")
@pictures.plot
@_verify
@options.seed
@options.timeout
@options.json
@options.tolerance
@options.max_states
def solve(
    path: str,
    settings: Sequence[str],
    measures: Sequence[str],
    states: bool,
    sensitivity: bool,
    plot: Path | None,
    verify: bool,
    seed: int,
    timeout: float,
    json: bool,
    tolerance: float | None,
    max_states: int | None,
) -> None:
    """Compute long-run availability, cost and the other measures."""
    with opened(path, settings, max_states) as model:
        solution = model.solve(measures, tolerance=tolerance)
        ranked = model.sensitivity(next(iter(measures), None), tolerance=tolerance) if sensitivity else None
        checked = model.verify(solution, seed=seed, timeout=timeout) if verify else None
    _show_solution(solution, states, json, plot, checked, ranked)


@click.command()
@options.model
@options.settings
@options.measures
@options.states
@click.option("--search", type=click.Choice(["golden", "evolution"]), help="Search by this method, for comparison.")
@click.option("--front", is_flag=True, help="For a mission: the most reliable plan at each cost.")
@pictures.plot
@_verify
@options.seed
@options.timeout
@options.json
@options.tolerance
@options.max_states
def optimize(
    path: str,
    settings: Sequence[str],
    measures: Sequence[str],
    states: bool,
    search: Literal["golden", "evolution"] | None,
    front: bool,
    plot: Path | None,
    verify: bool,
    seed: int,
    timeout: float,
    json: bool,
    tolerance: float | None,
    max_states: int | None,
) -> None:
    """Find the best values of the decisions that are not set."""
    if front:
        if measures or states or search or verify or tolerance is not None:
            raise click.UsageError("--front takes no --measure, --states, --search, --verify or --tolerance")
        with opened(path, settings, max_states) as model:
            plans = model.front()
        present(plans, json, plot)
        return
    with opened(path, settings, max_states) as model:
        optimum = model.optimize(measures, tolerance=tolerance, search=search, seed=seed)
        checked = model.verify(optimum, seed=seed, timeout=timeout) if verify else None
    _show_solution(optimum, states, json, plot, checked)


def _show_solution(
    solution: Solution,
    states: bool,
    json: bool,
    plot: Path | None,
    checked: Verification | None,
    ranked: Sensitivity | None = None,
) -> None:
    if json:
        law = {"stationary": [share._asdict() for share in solution.stationary()]} if states else {}
        extras = {key: part.to_dict() for key, part in (("sensitivity", ranked), ("verification", checked)) if part}
        show(solution.to_dict() | law | extras, solution.warnings)
    else:
        parts = [solution, as_text([summaries.stationary(solution)]) if states else None, ranked, checked]
        show("\n\n".join(str(part) for part in parts if part), solution.warnings)
    pictures.save(plot, ranked, solution, checked)
    if checked and not checked.agrees:
        raise click.exceptions.Exit(1)
