"""Checks PRISM expressions and writes them as smod's, declaring each constant and formula when it is first read."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from smod.statelang import limits, syntax
from smod.statelang.checking.typing_rules import circular
from smod.statelang.errors import Diagnostic, InputError, choices, suggestion
from smod.statelang.parsing.builder import number_of
from smod.statelang.prism.outline import OUTSIDE, Constant, Module, Outline, quoted
from smod.statelang.prism.parser import Node, too_deep
from smod.statelang.source import Span
from smod.statelang.syntax import Expression

# Function: the names of its arguments, of which min and max take any more.
_FUNCTIONS = {"min": "x", "max": "x", "floor": "x", "ceil": "x", "round": "x", "pow": "xy", "mod": "in", "log": "xb"}
_OPERATORS = {"=": "==", "<=>": "=="}
_REPLACEMENTS = {"sqrt": "pow(x, 0.5)", "abs": "max(x, -x)", "exp": "pow(2.718281828459045, x)", "ln": "log(x, b)"}


class Typed(NamedTuple):
    expression: Expression
    boolean: bool
    state: Span | None = None  # where it reads a variable, if it does
    open: bool = False  # whether it reads a constant that the file gives no value


class Expressions:
    def __init__(self, outline: Outline) -> None:
        self._outline = outline
        self.declarations: dict[str, syntax.Declaration] = {}
        self.extra_labels: dict[str, Expression] = {}
        self.bare_labels = False  # a shell takes the quotes from a label
        self._typed: dict[str, Typed] = {}
        self._unfinished: list[str] = []
        self._depth = self._steps = 0

    def typed(self, node: Node, module: Module, *, boolean: bool) -> Typed:
        return _expect(self.read(node, module), node, boolean)

    def condition(self, node: Node, module: Module = OUTSIDE) -> Expression:
        return self.typed(node, module, boolean=True).expression

    def number(self, node: Node, module: Module = OUTSIDE) -> Expression:
        return self.typed(node, module, boolean=False).expression

    def fixed(self, node: Node, module: Module, subject: str, *, boolean: bool = False) -> Typed:
        typed = self.typed(node, module, boolean=boolean)
        if typed.state:
            cause = f"{subject} cannot depend on a variable, as '{typed.state.text}' does"
            raise InputError(cause, typed.state, "use numbers and constants only; a formula may read variables")
        return typed

    def shared(self, expression: Expression) -> Expression:
        """A name for the expression, so that it is evaluated once however many transitions read it."""
        if isinstance(expression, syntax.Name | syntax.Constant):
            return expression
        return self._let(f"#{len(self.declarations)}", expression)

    def _let(self, key: str, value: Expression) -> syntax.Name:
        name = syntax.Name(value.span, key)
        self.declarations[key] = syntax.Declaration(value.span, "let", name, (), None, value, on_demand=True)
        return name

    def read(self, node: Node, module: Module) -> Typed:
        self._depth += 1
        self._steps += 1
        if self._depth > limits.DEFINITION_DEPTH:
            raise too_deep(node.span)
        if self._steps > limits.EXPANSION // 2:
            cause = f"the renamed modules expand past the limit of {limits.EXPANSION // 2:,} expressions"
            raise InputError(cause, node.span, "count identical parts in one variable")
        typed = self._read(node, module)
        self._depth -= 1
        return typed

    def _read(self, node: Node, module: Module) -> Typed:
        match node.kind:
            case "NUMBER":
                return Typed(number_of(node.span, "use larger units"), False)
            case "truth":
                return Typed(syntax.Constant(node.span, node.word == "true"), True)
            case "NAME" | "QUOTED":
                return self._name(module.actual(node), module)
            case "bracketed":
                return self.read(node.parts[0], module)
            case "call":
                return self._call(node, module)
            case "conditional":
                condition, then = self.typed(node.parts[0], module, boolean=True), self.read(node.parts[1], module)
                other = self.typed(node.parts[2], module, boolean=then.boolean)
                choice = syntax.Conditional(node.span, then.expression, condition.expression, other.expression)
                return _joined(choice, then.boolean, [condition, then, other])
            case "equivalence" | "equality" | "relation":
                return self._from_the_left(node, module)
            case "power":
                return self._power(node, module)
        boolean = node.kind in ("not", "implication", "disjunction", "conjunction")
        operands = node.parts[::2] if node.kind in ("implication", "sum", "product") else node.parts
        parts = [self.typed(operand, module, boolean=boolean) for operand in operands]
        return _joined(_operation(node, [part.expression for part in parts]), boolean, parts)

    def _from_the_left(self, node: Node, module: Module) -> Typed:
        """smod's chains of comparisons mean otherwise, so these go a pair at a time."""
        if len(node.parts) > limits.DEFINITION_DEPTH:
            raise too_deep(node.span)
        left, written = self.read(node.parts[0], module), node.parts[0]
        for sign, operand in zip(node.parts[1::2], node.parts[2::2], strict=True):
            if node.kind == "relation" and written is not node.parts[0]:
                raise InputError("comparisons cannot be chained", node.span, "join them with &, as in 0<x & x<5")
            boolean = left.boolean if node.kind == "equality" else node.kind == "equivalence"
            parts = [_expect(left, written, boolean), self.typed(operand, module, boolean=boolean)]
            written = node._replace(span=node.span._replace(end=operand.span.end))
            pair = chain(_OPERATORS.get(sign.word, sign.word), [part.expression for part in parts], written.span)
            left = _joined(pair, True, parts)
        return left

    def _power(self, node: Node, module: Module) -> Typed:
        if len(node.parts) > limits.DEFINITION_DEPTH:
            raise too_deep(node.span)
        *bases, power = [self.typed(operand, module, boolean=False) for operand in node.parts[::2]]
        cause = "a^b^c is read as a^(b^c), as PRISM's parser does; some editions of its manual say (a^b)^c"
        if len(bases) > 1 and (warning := Diagnostic(cause, node.span, "add brackets")) not in self._outline.warnings:
            self._outline.warnings.append(warning)
        for base in reversed(bases):
            power = _joined(chain("^", [base.expression, power.expression], node.span), False, [base, power])
        return power

    def _call(self, node: Node, module: Module) -> Typed:
        function, *arguments = node.parts
        if function.word == "func":
            function, *arguments = arguments
        function = module.actual(function)
        word, span = function.word, node.span
        if word not in _FUNCTIONS:
            fix = f"write {_REPLACEMENTS[word]}" if word in _REPLACEMENTS else choices(word, _FUNCTIONS, "functions")
            raise InputError(f"PRISM has no function '{word[:40]}'", function.span, fix)
        least, any_more = len(_FUNCTIONS[word]), word in ("min", "max")
        if len(arguments) < least or (len(arguments) > least and not any_more):
            cause = f"'{word}' takes {least}{' or more' * any_more} argument{'s' * (least > 1 or any_more)}"
            raise InputError(cause, span, f"write {word}({', '.join(_FUNCTIONS[word])})")
        parts = [self.typed(argument, module, boolean=False) for argument in arguments]
        values = [part.expression for part in parts]
        if word in ("pow", "mod"):
            result = chain("^" if word == "pow" else "%", values, span)
        elif word == "log":
            result = chain("/", [_applied("log", [value], span) for value in values], span)
        elif word == "round":  # a tie goes up
            result = _applied("floor", [chain("+", [*values, syntax.Constant(span, Fraction(1, 2))], span)], span)
        else:
            result = values[0] if any_more and len(values) == 1 else _applied(word, values, span)
        return _joined(result, False, parts)

    def _name(self, name: Node, module: Module) -> Typed:
        outline, word = self._outline, name.word
        label = f'"{word}"'
        if variable := outline.variables.get(word):
            typed = Typed(syntax.Name(name.span, word), variable.domain.kind == "boolean", name.span)
        elif word in outline.constants or word in outline.formulas or word in outline.labels:
            typed = self.defined(word, module, name.span)
        elif word in self.extra_labels:
            return Typed(self.extra_labels[word], True, name.span)
        elif self.bare_labels and label in outline.labels:
            return self.defined(label, module, name.span)
        elif self.bare_labels and label in self.extra_labels:
            return Typed(self.extra_labels[label], True, name.span)
        else:
            raise self._unknown(name)
        if self.bare_labels and typed.boolean and label in outline.labels:
            cause = f"'{word}' is read as the model's own '{word}', and not as the label {label}"
            outline.warnings.append(Diagnostic(cause, name.span, f"for the label keep its quotes: '{label}'"))
        return typed

    def _unknown(self, name: Node) -> InputError:
        outline, word = self._outline, name.word
        if name.kind == "QUOTED":
            fix = choices(word, [*outline.labels, *self.extra_labels], "labels")
            return InputError(f"there is no label {word}", name.span, fix)
        known = [*outline.variables, *outline.constants, *outline.formulas, "true", "false"]
        hint = suggestion(word, [*known, *(outline.labels if self.bare_labels else ())])
        usual = "use the model's variables, constants, formulas and labels"
        fix = hint or (usual if self.bare_labels else f"declare it, as in 'const double {word} = 1;'")
        return InputError(f"unknown name {quoted(name)}", name.span, fix)

    def defined(self, word: str, module: Module, use: Span) -> Typed:
        """A constant, formula or label. A formula is expanded before renaming, so each renamed module has its own."""
        outline = self._outline
        module = module if word in outline.formulas and module.renamed else OUTSIDE
        key = f"{word} in {module.name}" if module.renamed else word
        if key in self._unfinished:
            raise circular(self._unfinished, key, use)
        if key not in self._typed:
            self._unfinished.append(key)
            if word in outline.constants:
                typed = self._constant(outline.constants[word])
            elif word in outline.labels:
                typed = self.typed(outline.labels[word].parts[1], module, boolean=True)
            else:
                typed = self.read(outline.formulas[word], module)
            if word not in outline.constants:
                self._let(key, typed.expression)
            self._typed[self._unfinished.pop()] = typed
        typed = self._typed[key]
        return typed._replace(expression=syntax.Name(use, key), state=typed.state and use)

    def _constant(self, constant: Constant) -> Typed:
        name, boolean = syntax.Name(constant.name.span, constant.name.word), constant.type == "bool"
        if constant.value:
            typed = self.fixed(constant.value, OUTSIDE, "a constant", boolean=boolean)
        else:
            typed = Typed(syntax.Constant(name.span, False if boolean else 1), boolean, open=True)
        self.declarations[name.word] = syntax.Declaration(
            *(name.span, "param", name, (), None, typed.expression),
            whole=constant.type == "int",
            open=constant.value is None,
            on_demand=typed.open,
        )
        return typed


def chain(operator: str, operands: Sequence[Expression], span: Span) -> Expression:
    if len(operands) < 2:
        return operands[0] if operands else syntax.Constant(span, {"+": 0, "*": 1, "and": True, "or": False}[operator])
    return syntax.Chain(span, (operator,) * (len(operands) - 1), tuple(operands))


def _operation(node: Node, operands: list[Expression]) -> Expression:
    span = node.span
    match node.kind:
        case "not" | "minus":
            return syntax.Unary(span, "not" if node.kind == "not" else "-", operands[0])
        case "implication":  # a => (b => c) is !a | !b | c
            return chain("or", [*(syntax.Unary(span, "not", part) for part in operands[:-1]), operands[-1]], span)
        case "sum" | "product":
            return syntax.Chain(span, tuple(sign.word for sign in node.parts[1::2]), tuple(operands))
    return chain("or" if node.kind == "disjunction" else "and", operands, span)


def _applied(function: str, values: Sequence[Expression], span: Span) -> Expression:
    arguments = tuple(syntax.Argument(value.span, None, value) for value in values)
    return syntax.Call(span, syntax.Name(span, function), arguments)


def _joined(expression: Expression, boolean: bool, parts: Sequence[Typed]) -> Typed:
    state = next((part.state for part in parts if part.state), None)
    return Typed(expression, boolean, state, any(part.open for part in parts))


def _expect(typed: Typed, node: Node, boolean: bool) -> Typed:
    if typed.boolean == boolean:
        return typed
    text = node.word if len(node.word) < 40 and "\n" not in node.word else "..."
    if boolean:
        raise InputError("this is a number, where a Boolean is needed", node.span, f"compare it, as in {text} > 0")
    raise InputError("this is a Boolean, where a number is needed", node.span, f"write ({text} ? 1 : 0)")
