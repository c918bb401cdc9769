"""`smod breakeven`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from smod._cli import completion, options, pictures
from smod._cli.pictures import present
from smod._cli.rivals import opened_with_rival


def _share(written: str) -> float:
    return float(written.removesuffix("%")) / 100 if written.endswith("%") else float(written)


@click.command()
@options.model
@click.option(
    "--param",
    "parameter",
    required=True,
    metavar="NAME",
    help="The parameter to vary.",
    shell_complete=completion.parameters,
)
@click.option(
    "--against",
    metavar="MODEL",
    help="The rival; by default the model without preventive work.",
    shell_complete=completion.models,
)
@click.option("--margin", type=_share, default="0.1%", metavar="SHARE", help="The gain that counts: 0.001 or 0.1%.")
@click.option(
    "--between", type=options.interval, metavar="LOW..HIGH", help="Search this range, not outwards from the value now."
)
@options.settings
@pictures.plot
@options.json
@options.tolerance
@options.max_states
def breakeven(
    path: str,
    settings: Sequence[str],
    max_states: int | None,
    json: bool,
    plot: Path | None,
    against: str | None,
    **asked: Any,
) -> None:
    """Find the value of a parameter at which the best policy stops paying.

    The parameter and each --set apply to whichever of the two models declares them.
    """
    with opened_with_rival(path, against, settings, max_states) as (model, rival):
        result = model.breakeven(against=rival, **asked)
    present(result, json, plot)
