"""`smod sweep`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import click

from smod._cli import options
from smod._cli.options import opened, pairs, show
from smod._render.sweeps import check_pivot
from smod.statelang.errors import InputError, NoAnswerError


@click.command()
@options.model
@click.option(
    "--over",
    multiple=True,
    metavar="NAME=RANGE",
    help="n=3..9, q=1..n-2, x=0..1:0.25, x=0..1@5, x=1e-4..1@5log or x=1,2,5. May be repeated.",
)
@click.option("--rows", metavar="FILE", help="A table with a column for each parameter and a row for each asset.")
@options.sheet
@options.decimal
@click.option("--optimize", is_flag=True, help="Find the best decisions at each point.")
@options.settings
@options.measures
@options.table_format
@click.option("--pivot", metavar="NAME", help="Make this parameter's values the columns.")
@options.output
@options.json
@options.tolerance
@options.max_states
def sweep(
    path: str,
    over: Sequence[str],
    rows: str | None,
    sheet: str | None,
    decimal: Literal["point", "comma"] | None,
    optimize: bool,
    settings: Sequence[str],
    measures: Sequence[str],
    format: Literal["text", "csv", "markdown", "latex"] | None,
    pivot: str | None,
    output: Path | None,
    json: bool,
    tolerance: float | None,
    max_states: int | None,
) -> None:
    """Solve or optimise over ranges of parameters."""
    from smod._files import check_writable

    ranges = pairs(over, "--over")
    json, form = options.table_form(json, format, output)
    if json and (format or pivot):
        raise InputError("JSON gives the rows as they are, with no format or pivot", fix="drop one of the options")
    if not over and not rows:
        raise InputError("there is nothing to sweep over", fix="give --over n=3..9, or --rows assets.csv")
    if pivot and not rows:
        check_pivot(pivot, list(ranges))
    if output:
        check_writable(output, inputs=(path, rows))
    with opened(path, settings, max_states) as model:
        found = model.sweep(
            ranges, measures, rows=rows, sheet=sheet, decimal=decimal, optimize=optimize, tolerance=tolerance
        )
    show(found.to_dict() if json else found.table(form, pivot=pivot), found.warnings, output)
    if failures := [row.failure for row in found.rows if row.failure]:
        raise NoAnswerError(f"{len(failures)} of {len(found.rows)} points have no answer; the first: {failures[0]}")
