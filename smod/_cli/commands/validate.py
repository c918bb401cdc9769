"""`smod validate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import click

from smod._cli import completion, options, pictures
from smod._cli.options import opened, show
from smod._cli.progress import progress_line
from smod._output.text.tables import Format
from smod.statelang.errors import InputError, choices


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
@click.pass_context
def validate(
    context: click.Context,
    path: str | None,
    table: str | None,
    settings: Sequence[str],
    sheet: str | None,
    decimal: Literal["point", "comma"] | None,
    format: Format | None,
    output: Path | None,
    json: bool,
    plot: Path | None,
    tolerance: float | None,
    max_states: int | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Check a printed table against a model, cell by cell.

    TABLE is a CSV, TSV or xlsx file whose columns are parameters, decisions and measures. With no arguments, rerun the
    published tables that come with smod; with the name of one, show it in full.
    """
    from smod._files import check_writable

    if json and format:
        raise InputError("JSON gives the verdicts as they are, with no format", fix="drop one of the options")
    json, format = options.table_form(json, format, output)
    if output:
        check_writable(output, inputs=(path, table))
    if path is not None and table is not None:
        with opened(path, settings, max_states) as model:
            found = model.validate(
                table, sheet=sheet, decimal=decimal, tolerance=tolerance, jobs=jobs, scheduler=scheduler
            )
        show(found.to_dict() if json else found.table(format), found.warnings, output)
        pictures.save(plot, found)
        context.exit(0 if found.passed else 1)
    if settings or any(option is not None for option in (sheet, decimal, tolerance, max_states, options.given_down())):
        raise InputError("a bundled table is rerun as it is", fix="drop the option, or give both MODEL and TABLE")
    context.exit(0 if _rerun(path, format, json, output, plot, jobs, scheduler) else 1)


def _rerun(
    name: str | None,
    format: Format,
    json: bool,
    output: Path | None,
    plot: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> bool:
    from smod._analyses.validation.published import rerun
    from smod._output.plots.studies.validation import Tables
    from smod._output.text.results.validations import overview
    from smod._parallel.pool import opened_pool
    from smod.models.published import published

    entries = published()
    if name is not None and name not in entries:
        fix = f"give both MODEL and TABLE, or a bundled table: {choices(name, entries, 'tables')}"
        raise InputError(f"there is no bundled table '{name}'", fix=fix)
    with progress_line() as progress, opened_pool(jobs, scheduler) as pool:
        results = {key: rerun(entry, progress, pool) for key, entry in entries.items() if name in (None, key)}
    passed = all(result.passed for result in results.values())
    warnings = [warning for result in results.values() for warning in result.warnings]
    if name is not None:
        show(results[name].to_dict() if json else results[name].table(format), warnings, output)
    elif json:
        show({"passed": passed, "tables": {key: result.to_dict() for key, result in results.items()}}, warnings, output)
    else:
        show(overview(results, format), warnings, output)
    pictures.save(plot, Tables(results) if name is None else results[name])
    return passed
