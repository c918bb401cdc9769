"""Sorts a PRISM file's statements by kind, with each name declared once and each renamed module written out."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from smod.statelang import limits
from smod.statelang.errors import Diagnostic, InputError, choices
from smod.statelang.prism.parser import Node

_TYPES = ("int", "double", "bool", "rate", "prob")


class Module(NamedTuple):
    """A renamed module has the text of its original, and reads each name in it through `renamed`."""

    name: str
    body: tuple[Node, ...]
    renamed: Mapping[str, Node]

    def actual(self, name: Node) -> Node:
        return self.renamed.get(name.word, name)


OUTSIDE = Module("", (), {})


class Constant(NamedTuple):
    name: Node
    type: str
    value: Node | None


class Variable(NamedTuple):
    name: Node
    domain: Node
    start: Node | None
    module: Module


class Outline:
    def __init__(self, statements: Iterable[Node]) -> None:
        self.constants: dict[str, Constant] = {}
        self.variables: dict[str, Variable] = {}
        self.formulas: dict[str, Node] = {}
        self.labels: dict[str, Node] = {}  # by the name with its quotes, which no other name has
        self.modules: dict[str, Module] = {}
        self.rewards: list[Node] = []
        self.blocks: dict[str, Node] = {}  # the model type, `init` and `system`
        self.warnings: list[Diagnostic] = []
        self._declared: dict[tuple[str, str], Node] = {}
        self._written: dict[str, Node] = {}
        for statement in statements:
            self._add(statement)
        for word in self._written:
            self.modules[word] = module = self._module(word, ())
            for line in module.body:
                if line.kind == "variable":
                    self._add_variable(line, module)

    def _declare(self, name: Node, namespace: str = "") -> str:
        if name.kind == "QUOTED" and not name.word[1:-1].replace("-", "_").isidentifier():
            raise InputError(f"{name.word} is not a valid name", name.span, "use letters, digits and underscores")
        if first := self._declared.get((namespace, name.word)):
            fix = f"it is first declared on line {first.span.line}; rename or remove one"
            raise InputError(f"{quoted(name)} is declared twice", name.span, fix)
        self._declared[namespace, name.word] = name
        return name.word

    def _add(self, node: Node) -> None:
        match node.kind, node.parts:
            case "constant", (name, None, value):
                if name.word in _TYPES[:3]:
                    raise InputError("this constant has no name", name.span, f"write const {name.word} NAME = VALUE;")
                self.constants[self._declare(name)] = Constant(name, "int", value)
            case "constant", (type_, name, value):
                if type_.word not in _TYPES:
                    raise InputError(f"there is no type '{type_.word}'", type_.span, "write int, double or bool")
                self.constants[self._declare(name)] = Constant(name, type_.word, value)
            case "old_constant", (name, value):
                self.constants[self._declare(name)] = Constant(name, "double", value)
            case "formula", (name, value):
                self.formulas[self._declare(name)] = value
            case "label", (name, _):
                self.labels[self._declare(name)] = node
            case "global", (variable,):
                self._add_variable(variable, OUTSIDE)
            case (("module" | "copy"), (name, *_)):
                self._written[self._declare(name, "module")] = node
            case "rewards", (name, *_):
                if name:
                    self._declare(name, "rewards")
                self.rewards.append(node)
            case _:
                if self.blocks.setdefault(node.kind, node) is not node:
                    noun = {"model_type": "model type", "initial": "'init' block", "system": "'system' block"}
                    raise InputError(f"the file has a second {noun[node.kind]}", node.span, "keep one of them")

    def _add_variable(self, node: Node, module: Module) -> None:
        name, domain, start = node.parts
        if module.renamed and name.word not in module.renamed:
            cause = f"the module '{module.name}' does not rename the variable '{name.word}'"
            fix = f"give it a name of its own in the list, as in {name.word}={name.word}_{module.name}"
            raise InputError(cause, self._written[module.name].parts[0].span, fix)
        name = module.actual(name)
        self.variables[self._declare(name)] = Variable(name, domain, start, module)
        if len(self.variables) > limits.VARIABLES:
            cause = f"the model has more than the limit of {limits.VARIABLES:,} variables"
            raise InputError(cause, name.span, "count identical parts in one variable")

    def _module(self, word: str, copies: tuple[str, ...]) -> Module:
        node = self._written[word]
        if word in self.modules or node.kind == "module":
            return self.modules.get(word) or Module(word, node.parts[1:], {})
        _, base, *pairs = node.parts
        if base.word not in self._written:
            fix = choices(base.word, [other for other in self._written if other != word], "modules")
            raise InputError(f"there is no module '{base.word}'", base.span, fix)
        if word in copies or len(copies) > limits.NESTING:
            cause = f"the renamings behind '{word}' lead to no module with commands of its own"
            raise InputError(cause, base.span, "rename a module that is written out")
        renamed = renamings(pairs)
        for old in (pair.parts[0] for pair in pairs):
            if old.word in self.formulas:
                del renamed[old.word]
                cause = f"renaming the formula '{old.word}' has no effect, since formulas are expanded first"
                self.warnings.append(Diagnostic(cause, old.span, "rename the variables and constants that it reads"))
        original = self._module(base.word, (*copies, word))
        inherited = {old: renamed.get(new.word, new) for old, new in original.renamed.items()}
        return Module(word, original.body, renamed | inherited)


def renamings(pairs: Iterable[Node]) -> dict[str, Node]:
    renamed: dict[str, Node] = {}
    for old, new in (pair.parts for pair in pairs):
        if renamed.setdefault(old.word, new) is not new:
            raise InputError(f"'{old.word}' is renamed twice", old.span, "keep one of them")
    return renamed


def quoted(name: Node) -> str:
    return name.word if name.kind == "QUOTED" else f"'{name.word}'"
