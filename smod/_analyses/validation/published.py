"""Reruns a bundled table, and tells its known differences from new ones."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any

from smod._analyses.problems import with_settings
from smod._analyses.validation.checking import agrees, validate
from smod._input.models import checked_file
from smod._input.tables.numbers import Printed
from smod._input.tables.reader import read_table
from smod._parallel.pool import Pool
from smod._results.validation import Validation, ValidationCell, ValidationRow, Validations, Verdict
from smod.compiler.driver import Compiler, silent
from smod.compiler.problem import Problem
from smod.models import bundled
from smod.models.published import Known, Published, logs, published
from smod.statelang.errors import InputError, choices

_OPTIONS = ("method", "process")
_FIT_ERROR = 1e-6  # relative, of an estimate
_GIVEN = "given_"  # opens the heading of a parameter that is tested, not fitted


def rerun_bundled(
    name: str | None, progress: Callable[[str], None] | None, pool: Pool | None
) -> Validation | Validations:
    """The table of that name, or else all."""
    entries = published()
    if name is None:
        tables = {key: rerun(entry, progress, pool) for key, entry in entries.items()}
        return Validations(all(table.passed for table in tables.values()), tables)
    if name not in entries:
        fix = f"give both MODEL and TABLE, or a bundled table: {choices(name, entries, 'tables')}"
        raise InputError(f"there is no bundled table '{name}'", fix=fix)
    return rerun(entries[name], progress, pool)


def rerun(entry: Published, progress: Callable[[str], None] | None = None, pool: Pool | None = None) -> Validation:
    if entry.log:
        result = _check_fits(entry, entry.log)
    else:
        problem = Problem(Compiler(checked_file(bundled()[entry.model]), progress=progress or silent), {})
        result = validate(with_settings(problem, entry.settings), entry.table, None, None, None, pool)
    unused = {(known.line, known.measure): known for known in entry.known}
    rows = tuple(
        replace(row, cells=tuple(_excused(row.line, cell, unused) for cell in row.cells)) for row in result.rows
    )
    stale = [f"warning: the known difference in {name} on line {line} was not found" for line, name in unused]
    model = result.model if entry.log else f"{entry.model}.smod"
    return Validation(model, entry.table.name, rows, (*result.warnings, *stale), entry.credit)


def _excused(line: int, cell: ValidationCell, unused: dict[tuple[int, str], Known]) -> ValidationCell:
    """Only while the computed value is the recorded one, so that a known difference cannot hide a fault."""
    known = unused.get((line, cell.measure))
    if not known or cell.verdict != "differs" or cell.computed is None:
        return cell
    if not agrees(Printed(float(known.computed), Decimal(known.computed)), cell.computed, cell.computed, 0):
        return cell
    del unused[line, cell.measure]
    return replace(cell, verdict="known difference", explanation=known.why)


def _check_fits(entry: Published, log: str) -> Validation:
    """Sets printed estimates against the fits of a bundled log."""
    from smod._analyses.fitting.fitting import fit

    sheet, rows = read_table(entry.table), []
    for row, (line, cells) in enumerate(zip(sheet.lines, sheet.rows, strict=True)):
        filled = {heading: cell for heading, cell in zip(sheet.header, cells, strict=True) if cell}
        texts = {heading: cell for heading, cell in filled.items() if heading in _OPTIONS or heading.startswith(_GIVEN)}
        options: dict[str, Any] = {**entry.settings, **{name: texts[name] for name in _OPTIONS if name in texts}}
        given = {name.removeprefix(_GIVEN): float(cell) for name, cell in texts.items() if name not in _OPTIONS}
        fitted = fit(logs()[log], given=given, **options)
        figures = {**fitted.parameters, "log_likelihood": fitted.log_likelihood}
        figures |= {"distance": fitted.ks.statistic} if fitted.ks else {}
        checked = []
        for column, heading in enumerate(sheet.header):
            if heading not in texts and (printed := sheet.number(row, column)):
                value = figures[heading]
                verdict: Verdict = "agrees" if agrees(printed, value, value, _FIT_ERROR) else "differs"
                checked.append(ValidationCell(heading, cells[column], printed.value, printed.rounding, value, verdict))
        rows.append(ValidationRow(line, texts, {}, tuple(checked), None, dict(zip(sheet.header, cells, strict=True))))
    return Validation(f"{log}.csv", entry.table.name, tuple(rows), ())
