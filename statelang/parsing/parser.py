"""From text to the syntax tree, by Lark's LALR parser."""

import itertools
from collections.abc import Iterator
from typing import Any, cast

from lark import Token
from lark.exceptions import UnexpectedCharacters
from lark.lexer import LexerThread

from smod.statelang import limits, syntax
from smod.statelang.errors import InputError
from smod.statelang.parsing import hints
from smod.statelang.parsing.builder import build
from smod.statelang.parsing.lalr import fits, grammar, span_of, too_long
from smod.statelang.source import Source
from smod.statelang.vocabulary import RESERVED

_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def parse(source: Source) -> syntax.Tree:
    return cast(syntax.Tree, _parse(source, "model"))


def parse_expression(source: Source) -> syntax.Expression:
    return cast(syntax.Expression, _parse(source, "lone_expression"))


def _lex(source: Source) -> Iterator[Token]:
    """`Lark.lex` would compile its patterns anew for each text."""
    thread: Any = LexerThread.from_text(grammar(prism=False).parser.lexer, source.text)
    return cast(Iterator[Token], thread.lex(None))


def _parse(source: Source, start: str) -> Any:
    lark = grammar(prism=False)
    parser: Any = lark.parse_interactive(start=start)
    read: list[Token] = []

    def feed(token: Token) -> Any:
        allowed = fits(parser, token.type)
        if not allowed and token.isidentifier() and token not in RESERVED:
            token, allowed = token.update(type="NAME"), fits(parser, "NAME")
        read.append(token)
        if not allowed:
            words = {"$END": "", **{terminal.name: terminal.pattern.value for terminal in lark.terminals}}
            expected = {name: word for name, word in words.items() if fits(parser, name)}
            raise hints.unexpected_token(source, read, expected, in_model=start == "model")
        return parser.feed_token(token)

    try:
        _check_length(source)
        for token in _tokens(source):
            feed(token)
    except UnexpectedCharacters as error:
        raise hints.unexpected_character(source, error.pos_in_stream or 0) from None
    end = len(source.text.rstrip())
    return build(source, feed(Token("$END", "", start_pos=end, end_pos=end)))


def _check_length(source: Source) -> None:
    """Counting is much quicker than parsing, so it goes first."""
    if len(source.text) > limits.TOKENS:
        for token in itertools.islice(_lex(source), limits.TOKENS, None):
            raise too_long(span_of(source, token), "write what repeats with arrays and for loops")


def _tokens(source: Source) -> Iterator[Token]:
    """The tokens, less the line ends inside brackets or before a brace."""
    opened: list[Token] = []
    line_end: Token | None = None
    for token in _lex(source):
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
                raise hints.too_deep(span_of(source, token))
        elif token in _CLOSERS.values():
            opened.pop()
    if opened:
        span = span_of(source, opened[-1])
        raise InputError(f"this '{opened[-1]}' is never closed", span, f"add '{_CLOSERS[opened[-1]]}'")
