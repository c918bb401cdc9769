"""`smod examples`: the bundled models."""

from pathlib import Path

import click

from smod._cli import completion, options
from smod._cli.request import Request
from smod._files import write_atomically
from smod._output.text.tables import Table, text
from smod.statelang.errors import InputError


@click.group(invoke_without_command=True)
@options.json
@click.pass_context
def examples(context: click.Context, json: bool) -> None:
    """List, show or copy the bundled models."""
    if context.invoked_subcommand is None:
        context.invoke(list_examples, json=json)


@examples.command("list")
@options.json
def list_examples(json: bool) -> None:
    """List the bundled models."""
    from smod._input import models

    titles = models.examples()
    Request().show({"examples": titles} if json else text(Table(["", ""], list(titles.items()))))


@examples.command("show")
@click.argument("name", shell_complete=completion.examples)
def show_example(name: str) -> None:
    """Print a bundled model or failure log."""
    print(_example(name)[1].rstrip("\n"))


@examples.command("copy")
@click.argument("name", shell_complete=completion.examples)
@click.argument("destination", type=click.Path(path_type=Path), default=".")
@click.option("--force", is_flag=True, help="Replace a file that exists.")
def copy_example(name: str, destination: Path, force: bool) -> None:
    """Copy a bundled model or failure log to a file or a folder, to start your own from it."""
    own_name, source = _example(name)
    path = destination / own_name if destination.is_dir() else destination
    if path.exists() and not force:
        raise InputError(f"{path} exists already", fix="give another name, or add --force to replace it")
    write_atomically(path, source)
    print(f"Wrote {path}. Try: smod {'fit' if own_name.endswith('.csv') else 'solve'} {path}")


def _example(name: str) -> tuple[str, str]:
    """The name of its file, and its text."""
    from smod._input.models import example_text
    from smod.models.published import logs

    if log := logs().get(name.removesuffix(".csv")):
        return log.name, log.read_text(encoding="utf-8")
    return f"{name.removesuffix('.smod')}.smod", example_text(name)
