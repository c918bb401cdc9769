"""`smod simulate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from smod._cli import completion, options, pictures
from smod._cli.options import opened
from smod._cli.pictures import present


@click.command()
@options.model
@options.settings
@click.option(
    "--measure",
    "measures",
    multiple=True,
    metavar="NAME",
    help="Estimate this measure only, to the tolerance. May be repeated.",
    shell_complete=completion.measures,
)
@options.seed
@click.option("--tolerance", type=float, metavar="ERROR", help="The relative half-width of the 95 % intervals (0.01).")
@options.timeout
@options.json
@pictures.plot
@options.jobs
@options.scheduler
def simulate(path: str, settings: Sequence[str], json: bool, plot: Path | None, **asked: Any) -> None:
    """Estimate the long-run measures of any model by simulation."""
    with opened(path, settings, None) as model:
        result = model.simulate(**asked)
    present(result, json, plot)
    if not result.converged:
        raise click.exceptions.Exit(1)
