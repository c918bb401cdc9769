"""Breaks text into lines, and measures them."""

import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from smod._output.plots.panels import INK


class Style(NamedTuple):
    size: float  # points
    colour: str

    @property
    def leading(self) -> float:
        return 1.3 * self.size


NAME, SMALL, NOTE = Style(9, INK), Style(7.5, INK), Style(7.5, "#555555")
_HINTING = 1.05  # on a grid of pixels, a line may come out wider than it measures


class Line(NamedTuple):
    text: str
    style: Style
    width: float


def lines(texts: Iterable[str], style: Style, columns: int) -> list[Line]:
    font = FontProperties(size=style.size)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return [
            Line(line, style, _HINTING * text_to_path.get_text_width_height_descent(line, font, ismath=False)[0])
            for text in texts
            for line in _broken(text, columns)
        ]


def paragraphs(texts: Sequence[str], width: float) -> list[Line]:
    for columns in range(int(width / 3.8), 0, -3):
        wrapped = lines((line for text in texts for line in textwrap.wrap(text, columns)), NOTE, columns)
        if extent(wrapped)[0] <= width:
            break
    return wrapped


def extent(block: Iterable[Line]) -> tuple[float, float]:
    measured = list(block)
    return max((line.width for line in measured), default=0), sum(line.style.leading for line in measured)


def _broken(text: str, columns: int) -> Iterator[str]:
    """After a comma or a law's bracket, or before a final value, if that will do: `shape = 2` stays whole."""
    line = ""
    for piece in re.split(r"(?<=, )|(?<=\w\()(?=\w+ =)|(?<= )(?== [\d.e+-]+$)", text):
        if line and len((line + piece).rstrip()) > columns:
            yield line.rstrip()
            line = ""
        line += piece
        if len(line.rstrip()) > columns + 4:
            even = len(line) // math.ceil(len(line) / columns) + 4
            *full, last = textwrap.wrap(line, even, break_on_hyphens=False)
            yield from full
            line = last + " " * line.endswith(" ")
    yield line.rstrip()
