"""Reruns a bundled table, and tells its known differences from new ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

from smod._analyses.validation.checking import agrees, validate
from smod._input.tables.numbers import Printed
from smod._loading import load
from smod._parallel.pool import Pool
from smod._results.validation import Validation, ValidationCell
from smod.models import bundled
from smod.models.published import Known, Published


def rerun(entry: Published, progress: Callable[[str], None] | None = None, pool: Pool | None = None) -> Validation:
    if entry.log:
        from smod._analyses.validation.fits import check_fits

        found = check_fits(entry, entry.log)
    else:
        model = load(bundled()[entry.model]).set(entry.settings).with_options(progress=progress)
        found = validate(model, entry.table, None, None, None, pool)
    unused = {(known.line, known.measure): known for known in entry.known}
    rows = tuple(
        replace(row, cells=tuple(_excused(row.line, cell, unused) for cell in row.cells)) for row in found.rows
    )
    stale = [f"warning: the known difference in {name} on line {line} was not found" for line, name in unused]
    warnings = (*found.warnings, *stale)
    return Validation(
        found.model if entry.log else f"{entry.model}.smod", entry.table.name, rows, warnings, entry.credit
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
