"""A model as it was given: its text, description and settings. The colours are inline, so it needs no style sheet."""

import re
from collections.abc import Mapping
from typing import Any

from pygments.lexer import Lexer
from pygments.token import Comment, Keyword, Name, Number, String, is_token_subtype

from smod._numbers import readable
from smod._output.text import html
from smod._output.text.lexers import PrismLexer, SmodLexer
from smod.statelang.source import Source

_MOST_LINES = 5000
_STYLES = (
    (Comment, "color: #6a6a6a; font-style: italic"),
    (Keyword, "color: #005a8f; font-weight: bold"),
    (Name.Builtin, "color: #00704f"),
    (Name.Variable, "font-weight: bold"),
    (Number, "color: #a84300"),
    (String, "color: #00704f"),
)


def listing(source: Source) -> str:
    """Each line is a `span.line`, for the report to number."""
    written = source.text.removesuffix("\n").split("\n")
    language: type[Lexer] = PrismLexer if source.prism else SmodLexer
    lexer = language(stripnl=False, ensurenl=False)
    lines = [""]
    for kind, words in lexer.get_tokens("\n".join(written[:_MOST_LINES])):
        style = next((style for family, style in _STYLES if is_token_subtype(kind, family)), None)
        for number, part in enumerate(map(html.text, words.split("\n"))):
            lines += [""] * (number > 0)
            lines[-1] += f'<span style="{style}">{part}</span>' if style and part else part
    body = "\n".join(f'<span class="line">{line}</span>' for line in lines)
    rest = html.paragraph(f"… and {len(written) - _MOST_LINES:,} more lines.") if len(written) > _MOST_LINES else ""
    return f'<pre class="source">{body}</pre>{rest}'


def listed_settings(settings: Mapping[str, object]) -> list[str]:
    return [f"{key}={_setting(value)}" for key, value in settings.items()]


def _setting(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{','.join(map(_setting, value))}]"
    return readable(value, 15) if isinstance(value, bool | float) else str(value)


def description(source: Source) -> str:
    """The comment with which the file begins."""
    mark = "//" if source.prism else "#"
    opening = re.match(rf"(?:[ ]*{mark}.*\n)*", source.text.lstrip() + "\n")
    lines = opening[0].splitlines() if opening else []
    return " ".join(line.strip().removeprefix(mark).strip() for line in lines).strip()
