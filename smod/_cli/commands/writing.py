"""`smod graph`, `report` and `export`: each writes the model in another form."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from smod._cli import options, pictures
from smod._cli.options import opened
from smod._files import check_writable, replacing
from smod.statelang.errors import InputError

_TEXTS = {".dot": "dot", ".gv": "dot", ".mmd": "mermaid", ".mermaid": "mermaid"}
_ENDINGS = {f".{format}": format for format in pictures.FORMATS} | _TEXTS


@click.command()
@options.model
@click.option(
    "--format",
    type=click.Choice([*pictures.FORMATS, "dot", "mermaid"], case_sensitive=False),
    help="By default dot, or what the output file's ending says.",
)
@options.output
@options.settings
@click.option(
    "--max-states", type=options.count, metavar="N", help="Draw only an outline of a model with more states (500,000)."
)
def graph(path: str, format: str | None, output: Path | None, settings: Sequence[str], max_states: int | None) -> None:
    """Draw the state diagram as PNG, SVG or PDF, or write it as DOT or Mermaid."""
    format = _format(format, output)
    with opened(path, settings, max_states) as model:
        from smod._analyses.diagram import diagram
        from smod._model import problem_of

        if output:
            check_writable(output, [model.name])
        subject = diagram(problem_of(model))
        if format in pictures.FORMATS:
            from smod._output.diagram.drawing import panels
            from smod._output.plots.canvas import picture

            content = picture(panels(subject), format)
        else:
            from smod._output.diagram.content import diagram_of
            from smod._output.diagram.mermaid import mermaid
            from smod._output.export.graphs import diagram_dot

            content = (diagram_dot if format == "dot" else mermaid)(diagram_of(subject)).encode()
    if output:
        with replacing(output) as file:
            file.write(content)
    else:
        print(content.decode(), end="")


def _format(given: str | None, output: Path | None) -> str:
    if not output:
        if given in pictures.FORMATS:
            raise InputError(f"the format {given} needs a file", fix=f"name one, as in -o diagram.{given}")
        return given or "dot"
    if format := given or _ENDINGS.get(output.suffix.lower()):
        return format
    fix = f"give --format, or a file that ends in {', '.join(_ENDINGS)}"
    raise InputError(f"the name {output} does not tell the format", fix=fix)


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
