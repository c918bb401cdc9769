"""`smod group`."""

from collections.abc import Sequence
from pathlib import Path

import click

from smod._cli import options, pictures
from smod._cli.options import opened, show


@click.command()
@options.model
@options.settings
@options.json
@pictures.plot
def group(path: str, settings: Sequence[str], json: bool, plot: Path | None) -> None:
    """Compare ways of grouping work that shares a set-up cost."""
    with opened(path, settings, None) as model:
        result = model.group()
    show(result.to_dict() if json else str(result), result.warnings)
    pictures.save(plot, result)
