"""`smod examples`: the bundled models."""

from pathlib import Path

import click

from smod._cli import options
from smod._cli.options import show
from smod._render.tables import Table, text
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
    from smod import _loading

    found = _loading.examples()
    show({"examples": found} if json else text(Table(["", ""], list(found.items()))))


@examples.command("show")
@click.argument("name")
def show_example(name: str) -> None:
    """Print a bundled model."""
    from smod._loading import example_text

    show(example_text(name).rstrip("\n"))


@examples.command("copy")
@click.argument("name")
@click.argument("destination", type=click.Path(path_type=Path), default=".")
@click.option("--force", is_flag=True, help="Replace a file that exists.")
def copy_example(name: str, destination: Path, force: bool) -> None:
    """Copy a bundled model to a file or a folder, to start your own from it."""
    from smod._files import write_atomically
    from smod._loading import example_text

    source = example_text(name)
    path = destination / f"{name.removesuffix('.smod')}.smod" if destination.is_dir() else destination
    if path.exists() and not force:
        raise InputError(f"{path} exists already", fix="give another name, or add --force to replace it")
    write_atomically(path, source)
    show(f"Wrote {path}. Try: smod solve {path}")
