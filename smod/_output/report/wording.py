"""Pieces of a model in words. Backticks enclose code, since the language has no other use for them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from smod._numbers import readable
from smod.compiler.laws.law import Law
from smod.statelang.source import Source, Span

# A name that ends a range, or that is no function, and no argument's or declaration's name.
_READ = re.compile(r"(?<=\.\.)[^\W\d]\w*(?![\w(\[])|(?<![\w.])[^\W\d]\w*(?:\[-?\d+\])?(?!\w|\s*\(|\s*=[^=]|\[)")
_MOST_LISTED = 4
_MOST_LETTERS = 160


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


def names_in(span: Span) -> set[str]:
    return set(re.findall(r"[^\W\d]\w*", _uncommented(span)))


def code(span: Span, chosen: Mapping[str, str]) -> str:
    """The text, with the chosen decisions in the place of their names."""
    text = _READ.sub(lambda name: chosen.get(name[0], name[0]), _uncommented(span))
    return f"`{text if len(text) <= _MOST_LETTERS else text[:_MOST_LETTERS] + ' …'}`"


def _uncommented(span: Span) -> str:
    return " ".join(re.sub("#.*", "", span.text).split())


def time(law: Law, digits: int) -> str:
    return ("" if law.is_fixed else "a random time with a mean of ") + readable(law.mean, digits)


def listed(items: Sequence[str], word: str) -> str:
    if len(items) > _MOST_LISTED:
        return f"{', '.join(items[: _MOST_LISTED - 1])} {word} {len(items) - _MOST_LISTED + 1:,} others"
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
