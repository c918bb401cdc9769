"""A model in a notebook: its text, its settings, and its diagram if that is quick to draw."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

from smod._output.report.figures import figures
from smod._output.report.listing import listing
from smod._output.report.wording import settings_of
from smod._output.text import html
from smod.statelang.errors import SmodError

if TYPE_CHECKING:
    from smod._model import Model

_MOST_STATES = 500


def model_view(model: Model) -> str:
    given = ", ".join(settings_of(model))
    parts = [
        html.paragraph(model.name + (f", with {given}" if given else "")),
        listing(model._compiler.checked.tree.source),
    ]
    with contextlib.suppress(SmodError):  # the call that needs the states will say what is wrong
        parts.append(figures(model.with_options(max_states=_MOST_STATES)._panels(), fitted=True))
    return html.without_mathematics("\n".join(parts))
