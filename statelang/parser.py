"""From text to the syntax tree, by Lark's LALR parser."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from lark import Lark, Token
from lark.exceptions import UnexpectedCharacters, UnexpectedToken

from smod.statelang import hints, limits, syntax
from smod.statelang.builder import TreeBuilder
from smod.statelang.errors import InputError
from smod.statelang.source import Source, Span
from smod.statelang.vocabulary import RESERVED

_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def parse(source: Source) -> syntax.Tree:
    return cast(syntax.Tree, _parse(source, "model"))


def parse_expression(source: Source) -> syntax.Expression:
    return cast(syntax.Expression, _parse(source, "lone_expression"))


@functools.cache
def _lark() -> Lark:
    return Lark(
        Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8"),
        parser="lalr",
        lexer="basic",
        start=["model", "lone_expression"],
        propagate_positions=True,
        cache=_cache_file(),
    )


def _cache_file() -> str | bool:
    """Building the tables takes longer than a small solve. They are a pickle, so no shared folder will do."""
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "smod"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return str(folder / "parser.cache")
    return False


def _parse(source: Source, start: str) -> Any:
    parser: Any = _lark().parse_interactive(start=start)
    read: list[Token] = []
    try:
        for token in _tokens(source):
            if token.isidentifier() and token not in RESERVED and token.type not in parser.choices():
                token = token.update(type="NAME")
            read.append(token)
            parser.feed_token(token)
        end = len(source.text.rstrip())
        read.append(Token("$END", "", start_pos=end, end_pos=end))
        tree = parser.feed_token(read[-1])
    except UnexpectedToken as error:
        words = {terminal.name: terminal.pattern.value for terminal in _lark().terminals}
        raise hints.unexpected_token(source, read, {name: words.get(name, "") for name in error.expected}) from None
    except UnexpectedCharacters as error:
        raise hints.unexpected_character(source, error.pos_in_stream or 0) from None
    return TreeBuilder(source).build(tree)


def _tokens(source: Source) -> Iterator[Token]:
    """The tokens, less the line ends inside brackets or before a brace."""
    opened: list[Token] = []
    line_end: Token | None = None
    for number, token in enumerate(_lark().lex(source.text)):
        if number >= limits.TOKENS:
            cause = f"the model has more than {limits.TOKENS:,} words and signs"
            raise InputError(cause, hints.span_of(source, token), "write what repeats with arrays and for loops")
        if token.type == "_END":
            if not opened or opened[-1] == "{" or token == ";":
                line_end = line_end or token
            continue
        if line_end and token != "{":
            yield line_end
        line_end = None
        yield token
        if token in _CLOSERS:
            opened.append(token)
            if len(opened) > limits.NESTING:
                raise hints.too_deep(hints.span_of(source, token))
        elif token in _CLOSERS.values():
            opened.pop()
    if opened:
        span: Span = hints.span_of(source, opened[-1])
        raise InputError(f"this '{opened[-1]}' is never closed", span, f"add '{_CLOSERS[opened[-1]]}'")
