"""`smod report`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from smod._cli import options
from smod._cli.options import opened
from smod.statelang.errors import InputError


@click.command()
@options.model
@options.output
@options.settings
@options.tolerance
@click.option(
    "--timeout",
    type=float,
    default=10,
    metavar="SECONDS",
    help="Leave out a formula or a curve that takes longer (10).",
)
@options.seed
@options.max_states
def report(path: str, settings: Sequence[str], max_states: int | None, output: Path | None, **asked: Any) -> None:
    """Write the whole study as one HTML page."""
    if not output and sys.stdout.isatty():
        raise InputError("a report is an HTML page", fix=f"name its file: -o {Path(path).stem}.html")
    with opened(path, settings, max_states) as model:
        from smod._model import write_report

        content, warnings = write_report(model, output, **asked)
    for warning in warnings:
        print(warning, file=sys.stderr)
    if not output:
        sys.stdout.buffer.write(content.encode())
