"""`smod group`."""

from collections.abc import Sequence

import click

from smod._cli import options
from smod._cli.options import opened, show


@click.command()
@options.model
@options.settings
@options.json
def group(path: str, settings: Sequence[str], json: bool) -> None:
    """Compare ways of grouping work that shares a set-up cost."""
    with opened(path, settings, None) as model:
        found = model.group()
    show(found.to_dict() if json else str(found), found.warnings)
