"""Syntax errors in the modeller's terms: what was probably meant."""

import re

from lark import Token

from smod.statelang import limits
from smod.statelang.errors import InputError, suggestion
from smod.statelang.source import Source, Span
from smod.statelang.vocabulary import OPENERS, RESERVED

_FOREIGN_SIGNS = {
    "&": "write 'and'",
    "!": "write 'not', or '!=' for 'differs from'",
    "?": "write 'a if condition else b'",
    "→": "write '->'",
    "≤": "write '<='",
    "≥": "write '>='",
    "≠": "write '!='",
    "×": "write '*'",
    "·": "write '*'",
    "÷": "write '/'",
    "∞": "write 'inf'",
    "–": "write a plain '-'",
    "—": "write a plain '-'",
    "…": "write a range as 1..n",
    "'": "an update is written x = x + 1, and names take no quotes",
    '"': "names take no quotes",
}
_FOREIGN_PAIRS = {
    "**": "write '^' for a power",
    "||": "write 'or'",
    "//": "a comment starts with '#'; for a whole quotient write floor(a / b)",
    "=>": "write '->' for a transition, '>=' to compare",
    "=<": "write '<='",
    "<>": "write '!='",
    ":=": "write '='",
}
_FORMS = {
    "param": "param lam = 0.01",
    "decide": "decide T in [0, inf] = 100, or decide q in 1..n = 1",
    "let": "let load = 2 * lam",
    "var": "var failed in 0..n = 0, or var running = true",
    "measure": "measure backlog = failed",
    "up": "up good, worn",
    "down": "down broken, or down when failed > 2",
    "for": "for i in 1..n { ... }",
    "generator": "generator { A1 = [[-1]]; A2 = [[1]] }",
    "cost": "cost 5 per time when worn",
    "inspect": "inspect when worn every 100 cost 5",
    "preventive": "preventive when worn { ... }, or preventive at age 100 { ... }",
    "corrective": "corrective { duration 8; cost 500 }",
    "restart": "restart 0.9: good | else: worn",
}
_TRANSITION = "a transition reads GUARD -> UPDATES, then 'rate E', 'after LAW' or 'immediately'"
_OPERATORS = {"OR", "AND", "PLUS", "MINUS", "TIMES", "POWER", "COMPARE", "IF", "LPAR", "LSQB"}
_DESCRIPTIONS = {"NAME": "a name", "_END": "the end of the line", "$END": "the end of the line"}


def span_of(source: Source, token: Token) -> Span:
    return Span(source, token.start_pos or 0, token.end_pos or 0)


def too_deep(span: Span) -> InputError:
    return InputError(f"nesting is deeper than the limit of {limits.NESTING}", span, "name the parts with 'let'")


def unexpected_character(source: Source, position: int) -> InputError:
    sign = source.text[position]
    span = Span(source, position, position + 1)
    if sign == "." and (digits := re.search(r"[0-9]+$", source.text[max(0, position - 30) : position])):
        return InputError("a decimal point needs a digit after it", span, f"write {digits[0]}.0 or {digits[0]}")
    shown = f"'{sign}'" if sign.isprintable() else f"U+{ord(sign):04X}"
    return InputError(f"the character {shown} has no meaning here", span, _FOREIGN_SIGNS.get(sign, "remove it"))


def unexpected_token(source: Source, read: list[Token], expected: dict[str, str]) -> InputError:
    """`read` ends with the token that did not fit; `expected` maps the terminals that would to their text."""
    token = read[-1]
    span = span_of(source, token)
    first = len(read) - 1
    while first and read[first - 1].type not in ("_END", "LBRACE"):
        first -= 1
    statement = read[first:]
    if error := _known_mistake(source, statement, expected):
        return error
    found = "end of the line" if token.type in ("_END", "$END") and token != ";" else f"'{token[:40]}'"
    cause = f"unexpected {found}; expected {_describe(expected)}"
    keywords = [word for word in expected.values() if word.isidentifier()]
    fix = suggestion(token, keywords) if token.type == "NAME" else None
    return InputError(cause, span, fix or _general_fix(source, read, statement, expected))


def _known_mistake(source: Source, statement: list[Token], expected: dict[str, str]) -> InputError | None:
    token, opener = statement[-1], statement[0]
    span = span_of(source, token)
    for before, after in zip(statement[-3:], [*statement[-3:][1:], token], strict=True):
        at = after.start_pos or 0
        if after == "," and before.type == "NUMBER" and (digits := re.match(r",([0-9]+)", source.text[at:])):
            fix = f"write {before}.{digits[1]} with a point"
            if len(digits[1]) == 3 and before != "0":
                fix += f", or {before}{digits[1]} without a separator"
            return InputError("a number cannot hold a comma", span_of(source, after), fix)
    for start in (span.start - 1, span.start):
        if (pair := source.text[max(start, 0) : start + 2]) in _FOREIGN_PAIRS:
            return InputError(f"'{pair}' is not an operator", Span(source, start, start + 2), _FOREIGN_PAIRS[pair])
    if token in RESERVED and "NAME" in expected and "NUMBER" not in expected:
        return InputError(f"'{token}' is a reserved word", span, f"choose another name, such as '{token}_'")
    if token == "age":
        return InputError("'age' is a reserved word", span, "for an age limit write preventive at age T { ... }")
    if len(statement) == 2 and opener in (*OPENERS, *RESERVED) and token in (":", "->"):
        cause = f"'{opener}' is a word of the language, so it cannot name a state, variable or label"
        return InputError(cause, span_of(source, opener), "choose another name")
    if len(statement) == 2 and opener.type == "NAME" and token.type != "_END":
        if token == "=":
            fix = f"write 'param {opener} = ...' or 'let {opener} = ...'"
            return InputError("a definition starts with a keyword", span_of(source, opener), fix)
        if hint := suggestion(opener, OPENERS):
            return InputError(f"no statement starts with '{opener}'", span_of(source, opener), hint)
    return None


def _general_fix(source: Source, read: list[Token], statement: list[Token], expected: dict[str, str]) -> str:
    token = read[-1]
    for sign in reversed(read[:-1]):
        if sign in (")", "]"):
            break
        if sign in ("(", "[") and (line := span_of(source, sign).line) < span_of(source, token).line:
            return f"the '{sign}' on line {line} may lack its closing bracket"
    if token == "=" and "COMPARE" in expected:
        return "write '==' to compare"
    if token.type in ("NAME", "NUMBER", "LPAR") and len(statement) > 1 and statement[-2].type == "NUMBER":
        return "write '*' to multiply; numbers take no units and no spaces"
    if "DURATION" in expected:
        return "a block holds 'duration', 'cost', 'cost ... per time' and 'restart'"
    if statement[0] in _FORMS:
        return f"for example: {_FORMS[statement[0]]}"
    return _TRANSITION


def _describe(expected: dict[str, str]) -> str:
    if "PARAM" in expected:
        return "a statement"
    if "NUMBER" in expected:
        return "an expression"
    names = set(expected) - _OPERATORS or set(expected)
    if len(names) > 6:  # inside an expression, LALR lists all that could ever follow one
        return "an operator, or the rest of the statement"
    return " or ".join(sorted({_DESCRIPTIONS.get(name) or f"'{expected[name]}'" for name in names}))
