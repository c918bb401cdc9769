"""A model in a notebook: its text, its settings, and its diagram if that is quick to draw."""

import contextlib
from collections.abc import Mapping

from smod._output import views
from smod._output.report.figures import figures
from smod._output.report.listing import listed_settings, listing
from smod._output.text import html
from smod._results.diagram import ModelDiagram
from smod.statelang.errors import SmodError
from smod.statelang.source import Source


def model_view(source: Source, settings: Mapping[str, object], diagram: ModelDiagram | None) -> str:
    given = ", ".join(listed_settings(settings))
    parts = [html.paragraph(source.name + (f", with {given}" if given else "")), listing(source)]
    if diagram:
        with contextlib.suppress(SmodError):  # the call that needs the rates will say what is wrong
            parts.append(figures(views.panels(diagram), fitted=True))
    return html.without_mathematics("\n".join(parts))
