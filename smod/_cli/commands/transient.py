"""`smod transient`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from smod._cli import options, pictures
from smod._cli.options import opened, show
from smod._output.text.tables import Format
from smod.statelang.errors import InputError, NoAnswerError


@click.command()
@options.model
@click.option("--at", required=True, metavar="TIMES", help="10,100,1000, or 0..100:5, 0..100@21 or 1..1e6@7log.")
@options.settings
@options.table_format
@options.output
@options.json
@pictures.plot
@options.tolerance
@options.seed
@options.timeout
@options.max_states
def transient(
    path: str,
    settings: Sequence[str],
    max_states: int | None,
    json: bool,
    plot: Path | None,
    at: str,
    format: Format | None,
    output: Path | None,
    **asked: Any,
) -> None:
    """Compute reliability, availability, failures and cost over time."""
    from smod._files import check_writable

    if json and format:
        raise InputError("JSON gives the values as they are, with no format", fix="drop one of the options")
    json, format = options.table_form(json, format, output)
    if output:
        check_writable(output, inputs=[path])
    with opened(path, settings, max_states) as model:
        result = model.transient(at, **asked)
    if json or format == "text":
        show(result.to_dict() if json else str(result), result.warnings, output)
    else:
        show(result.table(format), [*result.warnings, *result.notes], output)
    pictures.save(plot, result)
    if not result.converged:
        fix = "raise --timeout or --tolerance; the intervals given still hold"
        raise NoAnswerError("the simulation did not reach the tolerance in the time allowed", fix=fix)
