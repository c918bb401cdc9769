"""`smod export`."""

from collections.abc import Sequence
from typing import Any

import click

from smod._cli import options
from smod._cli.options import opened


@click.command()
@options.model
@click.option(
    "--format",
    type=click.Choice(["prism", "mtx", "graphml", "dot"], case_sensitive=False),
    help="By default, what the output file's ending says. mtx also writes FILE.states.csv.",
)
@options.output
@options.settings
@click.option(
    "--max-states",
    type=options.count,
    metavar="N",
    help="Refuse to list more states than this (dot 2,000; graphml 20,000; prism 1,000,000; mtx 10,000,000).",
)
def export(path: str, settings: Sequence[str], max_states: int | None, **asked: Any) -> None:
    """Write the model as PRISM, Matrix Market, GraphML or DOT."""
    with opened(path, settings, max_states) as model:
        text = model.export(**asked)
    if text is not None:
        print(text, end="")
