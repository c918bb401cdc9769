"""Puts a study's sections on one page that needs no other file."""

from __future__ import annotations

import os
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from smod._files import check_writable, write_atomically
from smod._output.report import wording
from smod._output.report.study import Section, Study
from smod._output.text import html
from smod._version import VERSION
from smod.statelang.errors import InputError

if TYPE_CHECKING:
    from smod._model import Model

# A second guard: the page runs nothing and loads nothing, whatever got into it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report(
    model: Model, output: str | os.PathLike[str] | None, tolerance: float | None, timeout: float, seed: int
) -> tuple[str, tuple[str, ...]]:
    """The page, which is also written to `output` if there is one, and the model's warnings."""
    if not timeout > 0:
        raise InputError(f"the time limit is {timeout:g} s", fix="give a positive number of seconds")
    if output is not None:
        check_writable(Path(output), inputs=[model.name])
        if Path(output).suffix.lower() not in (".html", ".htm", ""):
            fix = "end its name with .html; for a PDF, print that page from a browser"
            raise InputError(f"a report is an HTML page, which {os.fspath(output)} would not open as", fix=fix)
    study = Study(model, tolerance, timeout, seed)
    content = _page(model, study)
    if output is not None:
        write_atomically(Path(output), content)
    return content, tuple(study.warnings)


def _page(model: Model, study: Study) -> str:
    title = html.text(Path(model.name).stem.strip("<>"))
    checked = model._compiler.checked
    given = [*wording.settings_of(model), *([f"down when {checked.down}"] if checked.down else [])]
    opening = [wording.description(checked.tree.source), f"With {', '.join(given)}." if given else ""]
    warnings = Section("Warnings", "\n".join(map(html.preformatted, study.warnings)))
    omissions = Section("Left out", "\n".join(map(html.paragraph, study.omissions)))
    sections = [
        f"<section>\n<h2>{section.title}</h2>\n{section.markup}\n</section>"
        for section in (warnings, *study.sections, omissions)
        if section.markup
    ]
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}: a maintenance study</title>",
            f"<style>\n{files(__package__).joinpath('page.css').read_text(encoding='utf-8')}</style>",
            f"</head>\n<body>\n<header>\n<h1>{title}</h1>",
            *map(html.paragraph, filter(None, opening)),
            "</header>",
            *sections,
            f"<footer>Computed by smod {VERSION}. Times and costs are in the model's own units.</footer>",
            "</body>\n</html>\n",
        ]
    )
