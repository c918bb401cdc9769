"""Puts a report's sections on one page that needs no other file."""

import os
from importlib.resources import files
from pathlib import Path

from smod._files import check_writable
from smod._output.report import wording
from smod._output.report.sections import sections
from smod._output.text import html
from smod._results.report import Report
from smod._version import VERSION
from smod.statelang.errors import InputError

# A second guard: the page runs nothing and loads nothing, whatever got into it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def check_file(output: str | os.PathLike[str], source_name: str) -> None:
    """Refuses before the work, not after."""
    check_writable(Path(output), inputs=[source_name])
    if Path(output).suffix.lower() not in (".html", ".htm", ""):
        fix = "end its name with .html; for a PDF, print that page from a browser"
        raise InputError(f"a report is an HTML page, which {os.fspath(output)} would not open as", fix=fix)


def page(report: Report) -> str:
    checked = report.checked
    title = html.text(Path(checked.tree.source.name).stem.strip("<>"))
    given = [*wording.listed_settings(report.settings), *([f"down when {checked.down}"] if checked.down else [])]
    opening = [wording.description(checked.tree.source), f"With {', '.join(given)}." if given else ""]
    parts = [f"<section>\n<h2>{name}</h2>\n{markup}\n</section>" for name, markup in sections(report).items() if markup]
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
            *parts,
            f"<footer>Computed by smod {VERSION}. Times and costs are in the model's own units.</footer>",
            "</body>\n</html>\n",
        ]
    )
