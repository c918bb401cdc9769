"""`smod group`."""

from collections.abc import Sequence
from pathlib import Path

import click

from smod._cli import options, pictures
from smod._cli.options import opened
from smod._cli.pictures import present


@click.command()
@options.model
@options.settings
@options.json
@pictures.plot
def group(path: str, settings: Sequence[str], json: bool, plot: Path | None) -> None:
    """Compare ways of grouping work that shares a set-up cost."""
    with opened(path, settings, None) as model:
        result = model.group()
    present(result, json, plot)
