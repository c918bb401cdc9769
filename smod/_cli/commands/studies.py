"""`smod simulate`, `group`, `breakeven`, `transient` and `formula`: each prints and draws one result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from smod._cli import completion, options, pictures
from smod._cli.options import opened, opened_with_rival, show
from smod._cli.pictures import present
from smod._files import check_writable
from smod._output.text.tables import Format
from smod.statelang.errors import InputError, NoAnswerError

_ENDINGS = {".tex": "latex", ".py": "python", ".json": "json"}


@click.command()
@options.model
@options.settings
@click.option(
    "--measure",
    "measures",
    multiple=True,
    metavar="NAME",
    help="Estimate this measure only, to the tolerance. May be repeated.",
    shell_complete=completion.measures,
)
@options.seed
@click.option("--tolerance", type=float, metavar="ERROR", help="The relative half-width of the 95 % intervals (0.01).")
@options.timeout
@options.json
@pictures.plot
@options.jobs
@options.scheduler
def simulate(path: str, settings: Sequence[str], json: bool, plot: Path | None, **asked: Any) -> None:
    """Estimate the long-run measures of any model by simulation."""
    with opened(path, settings, None) as model:
        result = model.simulate(**asked)
    present(result, json, plot)
    if not result.converged:
        raise click.exceptions.Exit(1)


@click.command()
@options.model
@options.settings
@options.json
@pictures.plot
def group(path: str, settings: Sequence[str], json: bool, plot: Path | None) -> None:
    """Compare ways of grouping work that shares a set-up cost."""
    with opened(path, settings, None) as model:
        result = model.group()
    present(result, json, plot)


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


@click.command()
@options.model
@click.option("--at", required=True, metavar="TIMES", help="10,100,1000, or 0..100:5, 0..100@21 or 1..1e6@7log.")
@options.settings
@options.table_format
@options.output
@options.json
@pictures.plot
@options.tolerance
@options.seed
@options.timeout
@options.max_states
def transient(
    path: str,
    settings: Sequence[str],
    max_states: int | None,
    json: bool,
    plot: Path | None,
    at: str,
    format: Format | None,
    output: Path | None,
    **asked: Any,
) -> None:
    """Compute reliability, availability, failures and cost over time."""
    if json and format:
        raise InputError("JSON gives the values as they are, with no format", fix="drop one of the options")
    json, format = options.table_form(json, format, output)
    if output:
        check_writable(output, inputs=[path])
    with opened(path, settings, max_states) as model:
        result = model.transient(at, **asked)
    if json or format == "text":
        show(result.to_dict() if json else str(result), result.warnings, output)
    else:
        show(result.table(format), [*result.warnings, *result.notes], output)
    pictures.save(plot, result)
    if not result.converged:
        fix = "raise --timeout or --tolerance; the intervals given still hold"
        raise NoAnswerError("the simulation did not reach the tolerance in the time allowed", fix=fix)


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
