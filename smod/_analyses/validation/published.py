"""Reruns a bundled table, and tells its known differences from new ones."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

from smod._analyses.problems import with_settings
from smod._analyses.validation.checking import agrees, validate
from smod._input.models import checked_file
from smod._input.tables.numbers import Printed
from smod._parallel.pool import Pool
from smod._results.validation import Validation, ValidationCell, Validations
from smod.compiler.driver import Compiler, silent
from smod.compiler.problem import Problem
from smod.models import bundled
from smod.models.published import Known, Published, published
from smod.statelang.errors import InputError, choices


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
        from smod._analyses.validation.fits import check_fits

        result = check_fits(entry, entry.log)
    else:
        problem = Problem(Compiler(checked_file(bundled()[entry.model]), progress=progress or silent), {})
        result = validate(with_settings(problem, entry.settings), entry.table, None, None, None, pool)
    unused = {(known.line, known.measure): known for known in entry.known}
    rows = tuple(
        replace(row, cells=tuple(_excused(row.line, cell, unused) for cell in row.cells)) for row in result.rows
    )
    stale = [f"warning: the known difference in {name} on line {line} was not found" for line, name in unused]
    warnings = (*result.warnings, *stale)
    return Validation(
        result.model if entry.log else f"{entry.model}.smod", entry.table.name, rows, warnings, entry.credit
    )


def _excused(line: int, cell: ValidationCell, unused: dict[tuple[int, str], Known]) -> ValidationCell:
    """Only while the computed value is the recorded one, so that a known difference cannot hide a fault."""
    known = unused.get((line, cell.measure))
    if not known or cell.verdict != "differs" or cell.computed is None:
        return cell
    if not agrees(Printed(float(known.computed), Decimal(known.computed)), cell.computed, cell.computed, 0):
        return cell
    del unused[line, cell.measure]
    return replace(cell, verdict="known difference", explanation=known.why)
