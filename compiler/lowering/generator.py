"""Lowers the blocks A1 and A2 to transitions: one for each state that they lead to."""

from smod.compiler.expressions import terms
from smod.compiler.expressions.terms import Term
from smod.compiler.lowering.outcomes import certain
from smod.compiler.lowering.scope import Scope
from smod.compiler.program import Assignment, GeneratorRow, Rule
from smod.statelang import syntax
from smod.statelang.errors import InputError


def lower_generator(scope: Scope, node: syntax.Generator) -> tuple[list[Rule], list[GeneratorRow]]:
    up = [word for word, state in scope.checked.states.items() if state.up]
    down = [word for word, state in scope.checked.states.items() if not state.up]
    if not up:
        raise InputError("a generator needs named states", node.span, "declare them with 'up' and 'down'")
    if down and not node.up_to_down:
        raise InputError("the generator has no block A2", node.span, "give the rates from up to down states")
    left = _block(scope, "A1", node.up_to_up, up, up, "up")
    right = _block(scope, "A2", node.up_to_down, up, down, "down") if node.up_to_down else [[] for _ in up]
    rows = [
        GeneratorRow(word, (*first, *second), written.span)
        for word, first, second, written in zip(up, left, right, node.up_to_up.items, strict=True)
    ]
    rules = []
    for column, target in enumerate([*up, *down]):
        rates = [terms.ZERO] * len(scope.state_numbers)
        for row in rows:
            if row.state != target:
                rates[scope.state_numbers[row.state]] = row.entries[column]
        if any(not rate.is_constant or rate.data for rate in rates):
            move = Assignment(0, terms.constant(scope.state_numbers[target]), node.span)
            rate = terms.make("select", [scope.state, *rates], node.span, 0)
            rules.append(Rule("rate", terms.TRUE, certain(node.span, move), node.span, rate))
    return rules, rows


def _block(
    scope: Scope, name: str, node: syntax.List, up: list[str], columns: list[str], side: str
) -> list[list[Term]]:
    if len(node.items) != len(up):
        cause = f"{name} has {len(node.items)} rows for {len(up)} up states"
        raise InputError(cause, node.span, "give one row, in brackets, for each up state")
    block = []
    for row in node.items:
        if not isinstance(row, syntax.List) or len(row.items) != len(columns):
            cause = f"each row of {name} needs {len(columns)} entries in brackets"
            raise InputError(cause, row.span, f"give one for each {side} state")
        block.append([scope.term(entry, {}) for entry in row.items])
        for entry in block[-1]:
            if entry.reads_state:
                raise InputError("a generator cannot read the state", row.span, "write that rate as a transition")
    return block
