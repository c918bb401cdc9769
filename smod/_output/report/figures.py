"""Panels as images inside a page. Each is a file of its own within the page, so their ids cannot clash."""

import base64
from collections.abc import Iterable

from smod._output.plots.canvas import picture
from smod._output.plots.panels import Panel
from smod._output.text import html

_HALF_PAGE = 6  # inches: a narrower panel may share a row
_SHRINKING = (0.85, 0.87)  # of such a panel, so that its text is still legible on half a printed page


def figures(panels: Iterable[Panel], *, fitted: bool = False) -> str:
    """Panels that are `fitted` to a page already, as diagrams are, keep their size."""
    shown = "\n".join(_figure(panel, fitted) for panel in panels)
    return f'<div class="figures">\n{shown}\n</div>' if shown else ""


def _figure(panel: Panel, fitted: bool) -> str:
    width, height = panel.size
    kind = "narrow" if width < _HALF_PAGE else "wide"
    if kind == "narrow" and not fitted:
        panel = panel._replace(size=(width * _SHRINKING[0], height * _SHRINKING[1]))
    content = base64.b64encode(picture([panel], "svg", tight=not fitted)).decode()
    image = f'<img alt="{html.text(panel.title)}" style="max-width: 100%" src="data:image/svg+xml;base64,{content}">'
    return f'<figure class="{kind}">{image}</figure>'
