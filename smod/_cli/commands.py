"""The commands that work on a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from smod._cli import examples
from smod._cli.options import (
    Json,
    MaxStates,
    Measures,
    ModelPath,
    Output,
    Set,
    States,
    Tolerance,
    opened,
    pairs,
    show,
)
from smod._render import summaries
from smod._version import VERSION
from smod.statelang.errors import InputError, NoAnswerError

if TYPE_CHECKING:
    from smod._results import Solution

app = typer.Typer(
    help="Availability, cost and the best maintenance policy of a system written in a .smod file.",
    epilog="Start with: smod examples",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(examples.app, name="examples")


def _print_version(wanted: bool) -> None:
    if wanted:
        show(f"smod {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def check(path: ModelPath, settings: Set = None, json: Json = False, max_states: MaxStates = None) -> None:
    """Check a model and count its states, without solving it."""
    with opened(path, settings, max_states) as model:
        summary = model.check()
    show(summary.to_dict() if json else str(summary), summary.warnings)


@app.command()
def solve(
    path: ModelPath,
    settings: Set = None,
    measures: Measures = None,
    states: States = False,
    json: Json = False,
    tolerance: Tolerance = None,
    max_states: MaxStates = None,
) -> None:
    """Compute long-run availability, cost and the other measures."""
    with opened(path, settings, max_states) as model:
        solution = model.solve(measures, tolerance=tolerance)
    _show_solution(solution, states, json)


@app.command()
def optimize(
    path: ModelPath,
    settings: Set = None,
    measures: Measures = None,
    states: States = False,
    json: Json = False,
    tolerance: Tolerance = None,
    max_states: MaxStates = None,
) -> None:
    """Find the best values of the decisions that are not set."""
    with opened(path, settings, max_states) as model:
        optimum = model.optimize(measures, tolerance=tolerance)
    _show_solution(optimum, states, json)


def _show_solution(solution: Solution, states: bool, json: bool) -> None:
    if json:
        law = {"stationary": [share._asdict() for share in solution.stationary()]} if states else {}
        show(solution.to_dict() | law, solution.warnings)
    else:
        show(f"{solution}\n\n{summaries.stationary(solution)}" if states else str(solution), solution.warnings)


@app.command()
def sweep(
    path: ModelPath,
    over: Annotated[
        list[str],
        typer.Option(metavar="NAME=RANGE", help="n=3..9, q=1..n-2, x=0..1:0.25, x=0..1@5, x=1e-4..1@5log or x=1,2,5."),
    ],
    optimize: Annotated[bool, typer.Option("--optimize", help="Find the best decisions at each point.")] = False,
    settings: Set = None,
    measures: Measures = None,
    format: Annotated[
        Literal["text", "csv", "markdown", "latex"] | None,
        typer.Option(case_sensitive=False, help="By default text, or what the output file's ending says."),
    ] = None,
    pivot: Annotated[str | None, typer.Option(metavar="NAME", help="Make this parameter's values the columns.")] = None,
    output: Output = None,
    json: Json = False,
    tolerance: Tolerance = None,
    max_states: MaxStates = None,
) -> None:
    """Solve or optimise over ranges of parameters."""
    from smod._files import check_writable
    from smod._render.sweeps import check_pivot

    ranges = pairs(over, "--over")
    ending = output.suffix.lower() if output else ""
    json = json or (not format and ending == ".json")
    if json and (format or pivot):
        raise InputError("JSON gives the rows as they are, with no format or pivot", fix="drop one of the options")
    format = format or _ENDINGS.get(ending)
    if pivot:
        check_pivot(pivot, list(ranges))
    if output:
        check_writable(output)
    with opened(path, settings, max_states) as model:
        found = model.sweep(ranges, measures, optimize=optimize, tolerance=tolerance)
    show(found.to_dict() if json else found.table(format or "text", pivot=pivot), found.warnings, output)
    if failures := [row.failure for row in found.rows if row.failure]:
        raise NoAnswerError(f"{len(failures)} of {len(found.rows)} points have no answer; the first: {failures[0]}")


_ENDINGS: dict[str, Literal["csv", "markdown", "latex"]] = {".csv": "csv", ".md": "markdown", ".tex": "latex"}
