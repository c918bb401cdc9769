"""Lowers a law, writing out its lists and the arrays that stand for them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from smod.compiler.expressions import terms
from smod.compiler.expressions.law_terms import LawTerm
from smod.compiler.expressions.terms import Term
from smod.compiler.lowering.scope import Locals, Scope
from smod.statelang import limits, syntax
from smod.statelang.errors import InputError
from smod.statelang.source import Span
from smod.statelang.vocabulary import LAW_ARGUMENTS, LAWS, LIST_ARGUMENTS


class _Slice(NamedTuple):
    """An array with its first indices given."""

    span: Span
    word: str
    indices: tuple[Term, ...]


_Item = syntax.Expression | _Slice


def lower_law(scope: Scope, node: _Item, local: Locals) -> LawTerm:
    if not (isinstance(node, syntax.Call) and node.function.word in LAWS):
        return LawTerm("fixed", {"time": _term(scope, node, local)}, node.span)
    arguments: dict[str, Term] = {}
    parts: list[LawTerm] = []
    lists: list[tuple[str, int]] = []  # all those of one law, the rows of a matrix included, have the same length

    def written_out(name: str, item: _Item, place: tuple[int, ...]) -> Iterator[tuple[str, _Item]]:
        if len(place) == LIST_ARGUMENTS.get(name, 0):
            yield f"{name}[{','.join(map(str, place))}]" if place else name, item
            return
        items = _items(scope, item, local)
        lists.append((f"row {place[0]} of '{name}'" if place else f"'{name}'", len(items)))
        _check_length(node.function.word, lists[0], lists[-1], item.span)
        for number, inner in enumerate(items, 1):
            yield from written_out(name, inner, (*place, number))

    for argument in node.arguments:
        assert argument.name
        for key, item in written_out(argument.name.word, argument.value, ()):
            if argument.name.word in LAW_ARGUMENTS:
                parts.append(lower_law(scope, item, local))
                arguments |= {f"{key}.{name}": term for name, term in parts[-1].arguments.items()}
            else:
                arguments[key] = _term(scope, item, local)
    return LawTerm(node.function.word, arguments, node.span, tuple(parts))


def _term(scope: Scope, item: _Item, local: Locals) -> Term:
    return scope.indexed(item.word, item.indices, item.span) if isinstance(item, _Slice) else scope.term(item, local)


def _items(scope: Scope, item: _Item, local: Locals) -> list[_Item]:
    if isinstance(item, syntax.List):
        return list(item.items)
    if isinstance(item, syntax.Name):
        item = _Slice(item.span, item.word, ())
    elif isinstance(item, syntax.Element):
        item = _Slice(item.span, item.array.word, tuple(scope.folded_term(index, local) for index in item.indices))
    assert isinstance(item, _Slice)
    numbers = scope.array(item.word).ranges[len(item.indices)]
    scope.spend(len(numbers), item.span)
    return [item._replace(indices=(*item.indices, terms.constant(number))) for number in numbers]


def _check_length(family: str, first: tuple[str, int], last: tuple[str, int], span: Span) -> None:
    (model, wanted), (subject, length) = first, last
    if not length:
        raise InputError(f"{subject} of {family} is empty", span, "widen the range of the array")
    if length != wanted:
        cause = f"{subject} has {length} {'entry' if length == 1 else 'entries'}, but {model} has {wanted}"
        raise InputError(cause, span, f"give all the lists of {family} the same length")
    if family == "phase_type" and length > limits.PHASES:
        cause = f"phase_type has more than the limit of {limits.PHASES} phases"
        raise InputError(cause, span, "write the phases as states, or use 'erlang' for equal stages")
