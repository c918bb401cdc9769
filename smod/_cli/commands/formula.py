"""`smod formula`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from smod._cli import completion, options, pictures
from smod._cli.options import opened, show
from smod.statelang.errors import InputError

_ENDINGS = {".tex": "latex", ".py": "python", ".json": "json"}


@click.command()
@options.model
@options.settings
@click.option(
    "--measure",
    default="availability",
    metavar="NAME",
    help="The measure; by default availability.",
    shell_complete=completion.measures,
)
@click.option(
    "--approximate",
    multiple=True,
    metavar="NAME",
    help="Give the leading term for this small parameter.",
    shell_complete=completion.parameters,
)
@click.option(
    "--derivative", metavar="NAME", help="Give the derivative in this parameter.", shell_complete=completion.parameters
)
@click.option("--steps", is_flag=True, help="Show A1, A2, b, B, m and d first.")
@click.option(
    "--format",
    type=click.Choice(["text", "latex", "python"], case_sensitive=False),
    help="By default text, or what the output file's ending says.",
)
@options.output
@options.json
@pictures.plot
@click.option("--timeout", type=float, default=60, metavar="SECONDS", help="Give up after this long (60).")
@options.max_states
def formula(
    path: str,
    settings: Sequence[str],
    max_states: int | None,
    json: bool,
    plot: Path | None,
    format: str | None,
    output: Path | None,
    **asked: Any,
) -> None:
    """Derive the exact formula of a measure."""
    from smod._files import check_writable

    if json and format:
        raise InputError("JSON holds the formula in every format", fix="drop one of the options")
    if output:
        check_writable(output, inputs=[path])
    format = "json" if json else format or _ENDINGS.get(output.suffix.lower() if output else "", "text")
    with opened(path, settings, max_states) as model:
        result = model.formula(**asked)
        writers = {"text": result.__repr__, "latex": result.latex, "python": result.python}
        content = result.to_dict() if format == "json" else writers[format]()
    show(content, result.warnings, output)
    pictures.save(plot, result)
