"""`--plot FILE`."""

from pathlib import Path

import click

from smod._cli.options import show
from smod._files import check_writable, replacing
from smod._results.base import Result
from smod.statelang.errors import InputError

FORMATS = ("png", "svg", "pdf")


def _checked(_context: click.Context, _parameter: click.Parameter, path: Path | None) -> Path | None:
    """Refuses before the work, not after."""
    if path:
        if path.suffix[1:].lower() not in FORMATS:
            raise InputError(f"--plot cannot tell the format of {path}", fix="end its name with .png, .svg or .pdf")
        check_writable(path)
    return path


plot = click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    callback=_checked,
    help="Draw the result in a .png, .svg or .pdf file.",
)


def save(path: Path | None, *results: object) -> None:
    if path:
        from smod._output import views
        from smod._output.plots.canvas import picture

        panels = [panel for result in results if result is not None for panel in views.panels(result)]
        content = picture(panels, path.suffix[1:].lower())
        with replacing(path) as file:
            file.write(content)


def present(result: Result, json: bool, plot: Path | None) -> None:
    """Prints a result and its warnings, and draws it if that is asked for."""
    show(result.to_dict() if json else str(result), getattr(result, "warnings", ()))
    save(plot, result)
