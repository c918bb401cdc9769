"""`smod validate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smod._cli import completion, options, pictures
from smod._cli.options import opened, show
from smod._cli.progress import progress_line
from smod._files import check_writable
from smod._output.text.tables import Format
from smod.statelang.errors import InputError

if TYPE_CHECKING:
    from smod._results.validation import Validation, Validations


@click.command()
@click.argument("path", metavar="[MODEL", required=False, shell_complete=completion.models_and_tables)
@click.argument("table", metavar="TABLE]", required=False, shell_complete=completion.files)
@options.down
@options.settings
@options.sheet
@options.decimal
@options.table_format
@options.output
@options.json
@pictures.plot
@options.tolerance
@options.max_states
@options.jobs
@options.scheduler
def validate(
    path: str | None,
    table: str | None,
    settings: Sequence[str],
    max_states: int | None,
    json: bool,
    plot: Path | None,
    format: Format | None,
    output: Path | None,
    **asked: Any,
) -> None:
    """Check a printed table against a model, cell by cell.

    TABLE is a CSV, TSV or xlsx file whose columns are parameters, decisions and measures. With no arguments, rerun the
    published tables that come with smod; with the name of one, show it in full.
    """
    if json and format:
        raise InputError("JSON gives the verdicts as they are, with no format", fix="drop one of the options")
    json, format = options.table_form(json, format, output)
    if output:
        check_writable(output, inputs=(path, table))
    unusual = (asked["sheet"], asked["decimal"], asked["tolerance"], max_states, options.given_down())
    result: Validation | Validations
    if path is not None and table is not None:
        with opened(path, settings, max_states) as model:
            result = model.validate(table, **asked)
    elif settings or any(given is not None for given in unusual):
        raise InputError("a bundled table is rerun as it is", fix="drop the option, or give both MODEL and TABLE")
    else:
        from smod._analyses.computing import workers
        from smod._analyses.validation.published import rerun_bundled

        with progress_line() as progress, workers(asked["jobs"], asked["scheduler"]) as pool:
            result = rerun_bundled(path, progress, pool)
    show(result.to_dict() if json else result.table(format), result.warnings, output)
    pictures.save(plot, result)
    if not result.passed:
        raise click.exceptions.Exit(1)
