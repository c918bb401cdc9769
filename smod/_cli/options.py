"""What the commands share: their arguments, the models that those give, and the printing of a result."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from smod._cli import completion
from smod._cli.progress import progress_line
from smod._files import write_atomically
from smod._output.text.tables import ENDINGS, FORMATS, Format
from smod.statelang.errors import InputError

if TYPE_CHECKING:
    from smod._model import Model

_Command = TypeVar("_Command", bound=Callable[..., Any])
_DOWN = "smod.down"


def count(written: str) -> int:
    """Also reads 1e6 and 1,000,000."""
    with contextlib.suppress(ValueError):
        number = float(re.sub(r",(?=\d{3}\b)", "", written))
        if number.is_integer():
            return int(number)
    raise ValueError(f"'{written}' is not a whole number")


def interval(written: str) -> tuple[float, float]:
    low, dots, high = written.partition("..")
    if not dots:
        raise ValueError(f"'{written}' is not a range such as 0..5")
    return float(low), float(high)


def _keep_down(context: click.Context, _: click.Parameter, written: str | None) -> None:
    context.meta[_DOWN] = written


# It goes to `opened` through the context, so that a command need not pass it on.
down = click.option(
    "--down", metavar="EXPR", expose_value=False, callback=_keep_down, help="The down states of a PRISM model."
)


def model(command: _Command) -> _Command:
    return click.argument("path", metavar="MODEL", shell_complete=completion.models)(down(command))


settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Set a parameter or decision: n=8, c[2]=0.3, c=inf.",
    shell_complete=completion.settings,
)
json = click.option("--json", is_flag=True, help="Print JSON.")
measures = click.option(
    "--measure",
    "measures",
    multiple=True,
    metavar="NAME",
    help="Compute this measure only. May be repeated.",
    shell_complete=completion.measures,
)
tolerance = click.option("--tolerance", type=float, metavar="ERROR", help="The relative error allowed.")
max_states = click.option("--max-states", type=count, metavar="N", help="Refuse more states than this (10,000,000).")
seed = click.option("--seed", type=int, default=0, metavar="N", help="The seed of random numbers (0).")
states = click.option("--states", is_flag=True, help="Add the stationary law.")
sheet = click.option("--sheet", metavar="NAME", help="The sheet to read, in a workbook that has several.")
decimal = click.option(
    "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, where 1,234 is ambiguous."
)
table_format = click.option(
    "--format",
    type=click.Choice(list(FORMATS), case_sensitive=False),
    help="By default text, or what the output file's ending says.",
)
jobs = click.option("--jobs", "-j", type=int, metavar="N", help="Work in N processes. The result is the same.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at this address.")
timeout = click.option(
    "--timeout", type=float, default=60, metavar="SECONDS", help="Stop simulating after this long (60)."
)
output = click.option("--output", "-o", type=click.Path(path_type=Path), metavar="FILE", help="Write to a file.")


def table_form(json: bool, format: Format | None, output: Path | None) -> tuple[bool, Format]:
    """Whether to give JSON, and else which table: as the options say, or the output file's ending."""
    ending = output.suffix.lower() if output else ""
    return json or (not format and ending == ".json"), format or ENDINGS.get(ending, "text")


def pairs(written: Iterable[str] | None, flag: str) -> dict[str, str]:
    values = {}
    for item in written or ():
        name, _, value = item.partition("=")
        if not name.strip() or not value.strip():
            example = "n=8" if flag == "--set" else "n=3..9"
            raise InputError(f"{flag} takes NAME=VALUE, not '{item}'", fix=f"write it without spaces: {flag} {example}")
        if flag != "--set" and name.strip() in values:
            raise InputError(f"{flag} names '{name}' twice", fix=f"list its values once, as in {name}=1,2,5")
        values[name.strip()] = value
    return values


def given_down() -> str | None:
    context = click.get_current_context(silent=True)
    return context.meta.get(_DOWN) if context else None


@contextlib.contextmanager
def opened(path: str, settings: Iterable[str], max_states: int | None) -> Iterator[Model]:
    from smod._loading import load

    with progress_line() as progress:
        loaded = load(path).with_options(max_states=max_states, progress=progress, down=given_down())
        yield loaded.set(pairs(settings, "--set"))


def show(content: str | dict[str, Any], warnings: Iterable[str] = (), output: Path | None = None) -> None:
    for warning in warnings:
        print(warning, file=sys.stderr)
    text = content if isinstance(content, str) else dumps(content, indent=2, allow_nan=False)
    if output:
        write_atomically(output, text + "\n")
    else:
        print(text)


@contextlib.contextmanager
def opened_with_rival(
    path: str, against: str | None, settings: Iterable[str], max_states: int | None
) -> Iterator[tuple[Model, Model | None]]:
    """Each setting applies to whichever of the two models declares it."""
    from smod._loading import load

    given = pairs(settings, "--set")
    if not against:
        with opened(path, settings, max_states) as model:
            yield model, None
        return
    rival = load(against).with_options(max_states=max_states)
    from smod._analyses.problems import declared_as, source_of
    from smod._model import problem_of

    if source_of(problem_of(rival)).prism:
        rival = rival.with_options(down=given_down())
    theirs = {key: value for key, value in given.items() if declared_as(problem_of(rival), key)}
    with opened(path, (), max_states) as model:
        own = {key: value for key, value in given.items() if declared_as(problem_of(model), key) or key not in theirs}
        yield model.set(own), rival.set(theirs)
