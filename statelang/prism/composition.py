"""Composes modules in parallel: each way to take an action together becomes one transition."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from smod.statelang import limits, syntax
from smod.statelang.errors import InputError, choices
from smod.statelang.prism.expressions import Expressions, chain
from smod.statelang.prism.outline import Module, Outline, renamings
from smod.statelang.prism.parser import Node
from smod.statelang.source import Span

SILENT = ""  # the action of an unlabelled command, and of a hidden one
_MOST_PARTS = limits.EXPANSION // 5  # guards and updates, over all the ways to take one action


class Move(NamedTuple):
    """One branch of a command, or one from each of the commands that are taken together."""

    span: Span
    guards: tuple[syntax.Expression, ...]
    rates: tuple[syntax.Expression, ...]
    updates: tuple[syntax.Update, ...]


# The keys are the alphabet: an action that is blocked stays in it, without moves.
Process = dict[str, list[Move]]


def transitions(outline: Outline, expressions: Expressions) -> dict[str, list[syntax.Transition]]:
    """By action. One that the `system` block hides or renames is there too, without transitions."""
    modules = {word: _process(module, outline, expressions) for word, module in outline.modules.items()}
    whole: Process = {}
    if system := outline.blocks.get("system"):
        unused = dict(modules)
        whole = _composed(system.parts[1], modules, unused)
        for word in unused:
            cause = f"the 'system' block leaves out the module '{word}'"
            raise InputError(cause, system.parts[1].span, "name each module exactly once")
    else:
        for process in modules.values():
            whole = _parallel(whole, process, whole.keys() & process.keys())
    whole |= {action: [] for process in modules.values() for action in process if action not in whole}
    return {action: [_transition(move) for move in moves] for action, moves in whole.items()}


def _transition(move: Move) -> syntax.Transition:
    span = move.span
    outcome = syntax.Outcome(span, (syntax.Branch(span, None, move.updates),))
    rate = chain("*", move.rates, move.rates[0].span if move.rates else span)
    return syntax.Transition(span, None, chain("and", move.guards, span), outcome, "rate", rate, None)


def _process(module: Module, outline: Outline, expressions: Expressions) -> Process:
    process: Process = {}
    for command in (line for line in module.body if line.kind == "command"):
        (name,), written, *branches = command.parts[0].parts, *command.parts[1:]
        action = module.actual(name).word if name else SILENT
        guard = expressions.shared(expressions.condition(written, module))
        for branch in branches:
            factor, *assignments = branch.parts or (None,)
            rates = [expressions.shared(expressions.number(factor, module))] if factor else []
            updates: dict[str, syntax.Update] = {}
            for assignment in assignments:
                target = _target(assignment.parts[0], action, module, outline)
                if target.word in updates:
                    raise InputError(f"'{target.word}' is updated twice", assignment.span, "keep one of the updates")
                boolean = outline.variables[target.word].domain.kind == "boolean"
                value = expressions.shared(expressions.typed(assignment.parts[1], module, boolean=boolean).expression)
                updates[target.word] = syntax.Update(assignment.span, target, "=", value)
            factors = tuple(rate for rate in rates if not (isinstance(rate, syntax.Constant) and rate.value == 1))
            process.setdefault(action, []).append(Move(command.span, (guard,), factors, tuple(updates.values())))
    return process


def _target(primed: Node, action: str, module: Module, outline: Outline) -> syntax.Name:
    span = primed.span._replace(end=primed.span.start + len(primed.word.rstrip("' ")))
    word = module.actual(Node("NAME", span)).word
    if word not in outline.variables:
        own = [name for name, variable in outline.variables.items() if variable.module.name in ("", module.name)]
        raise InputError(f"'{word}' is not a variable", span, choices(word, own, f"variables of '{module.name}'"))
    owner = outline.variables[word].module.name
    if owner and owner != module.name:
        cause = f"the module '{module.name}' cannot update '{word}', which belongs to '{owner}'"
        raise InputError(cause, span, f"synchronise on an action and update it in '{owner}', or make it global")
    if action and not owner:
        cause = f"a command with the action '{action}' cannot update the global variable '{word}'"
        raise InputError(cause, span, "update it in a command without an action, or move it into a module")
    return syntax.Name(span, word)


def _composed(node: Node, modules: Mapping[str, Process], unused: dict[str, Process]) -> Process:
    if node.kind == "NAME":
        if node.word not in modules:
            raise InputError(f"there is no module '{node.word}'", node.span, choices(node.word, modules, "modules"))
        if node.word not in unused:
            raise InputError(f"the module '{node.word}' is used twice", node.span, "name each module exactly once")
        return unused.pop(node.word)
    first, *rest = node.parts
    process = _composed(first, modules, unused)
    if node.kind == "hiding":
        return _relabelled(process, {name.word: SILENT for name in rest})
    if node.kind == "relabelled":
        return _relabelled(process, {old: new.word for old, new in renamings(rest).items()})
    for operator, operand in zip(rest[::2], rest[1::2], strict=True):
        if operator.kind != rest[0].kind:
            cause = "PRISM defines no precedence between different parallel operators"
            raise InputError(cause, operator.span, "add brackets, as in (a ||| b) || c")
        other = _composed(operand, modules, unused)
        listed = {name.word for name in operator.parts} if operator.kind == "restricted" else set()
        process = _parallel(process, other, process.keys() & other.keys() if operator.kind == "shared" else listed)
    return process


def _relabelled(process: Process, names: Mapping[str, str]) -> Process:
    renamed: Process = {}
    for action, moves in process.items():
        renamed.setdefault(names.get(action, action), []).extend(moves)
    return renamed


def _parallel(left: Process, right: Process, together: set[str]) -> Process:
    process: Process = {}
    total = 0
    for action in left | right:
        ours, theirs = left.get(action, []), right.get(action, [])
        joint = action != SILENT and action in together
        total += len(ours) * len(theirs) if joint else len(ours) + len(theirs)
        parts = len(theirs) * _size(ours) + len(ours) * _size(theirs) if joint else 0
        if total > limits.RULES or parts > _MOST_PARTS:
            raise _too_many(action if joint else SILENT, (theirs or ours)[0].span)
        if joint:
            process[action] = [
                Move(one.span, one.guards + other.guards, one.rates + other.rates, one.updates + other.updates)
                for one in ours
                for other in theirs
            ]
        else:
            process[action] = ours + theirs
    return process


def _size(moves: Iterable[Move]) -> int:
    return sum(len(move.guards) + len(move.updates) for move in moves)


def _too_many(action: str, span: Span) -> InputError:
    cause = f"the model has more than the limit of {limits.RULES:,} combinations of commands"
    if action:
        cause = f"the commands with the action '{action}' can be combined in too many ways"
    return InputError(cause, span, "merge a module's commands for one action, with 'c ? a : b' in rates and updates")
