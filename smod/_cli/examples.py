"""`smod examples`: the bundled models."""

from pathlib import Path
from typing import Annotated

import typer

from smod._cli.options import Json, show
from smod._render.tables import Table, text
from smod.statelang.errors import InputError

app = typer.Typer(help="List, show or copy the bundled models.")
Name = Annotated[str, typer.Argument(metavar="NAME", help="A bundled model.")]


@app.callback(invoke_without_command=True)
def _default(context: typer.Context, json: Json = False) -> None:
    if context.invoked_subcommand is None:
        list_examples(json)


@app.command("list")
def list_examples(json: Json = False) -> None:
    """List the bundled models."""
    from smod._loading import examples

    show({"examples": examples()} if json else text(Table(["", ""], list(examples().items()))))


@app.command("show")
def show_example(name: Name) -> None:
    """Print a bundled model."""
    from smod._loading import example_text

    show(example_text(name).rstrip("\n"))


@app.command("copy")
def copy_example(
    name: Name,
    destination: Annotated[Path, typer.Argument(metavar="[DESTINATION]", help="A file or a folder.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
) -> None:
    """Copy a bundled model, to start your own from it."""
    from smod._files import write_atomically
    from smod._loading import example_text

    source = example_text(name)
    path = destination / f"{name.removesuffix('.smod')}.smod" if destination.is_dir() else destination
    if path.exists() and not force:
        raise InputError(f"{path} exists already", fix="give another name, or add --force to replace it")
    write_atomically(path, source)
    show(f"Wrote {path}. Try: smod solve {path}")
