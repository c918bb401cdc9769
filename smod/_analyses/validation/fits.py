"""Checks printed estimates against the fits of a bundled log."""

from typing import Any

from smod._analyses.fitting.fitting import fit
from smod._analyses.validation.checking import agrees
from smod._input.tables.reader import read_table
from smod._results.validation import Validation, ValidationCell, ValidationRow, Verdict
from smod.models.published import Published, logs

_OPTIONS = ("method", "process")
_GIVEN = "given_"  # opens the heading of a parameter that is tested, not fitted


def check_fits(entry: Published, log: str) -> Validation:
    sheet, rows = read_table(entry.table), []
    for row, (line, cells) in enumerate(zip(sheet.lines, sheet.rows, strict=True)):
        filled = {heading: cell for heading, cell in zip(sheet.header, cells, strict=True) if cell}
        texts = {heading: cell for heading, cell in filled.items() if heading in _OPTIONS or heading.startswith(_GIVEN)}
        options: dict[str, Any] = {**entry.settings, **{name: texts[name] for name in _OPTIONS if name in texts}}
        given = {name.removeprefix(_GIVEN): float(cell) for name, cell in texts.items() if name not in _OPTIONS}
        found = fit(logs()[log], given=given, **options)
        figures = {**found.parameters, "log_likelihood": found.log_likelihood}
        figures |= {"distance": found.ks.statistic} if found.ks else {}
        checked = []
        for column, heading in enumerate(sheet.header):
            if heading not in texts and (printed := sheet.number(row, column)):
                value = figures[heading]
                verdict: Verdict = "agrees" if agrees(printed, value, value, 1e-6) else "differs"
                checked.append(ValidationCell(heading, cells[column], printed.value, printed.rounding, value, verdict))
        rows.append(ValidationRow(line, texts, {}, tuple(checked), None, dict(zip(sheet.header, cells, strict=True))))
    return Validation(f"{log}.csv", entry.table.name, tuple(rows), ())
