"""Terms as PRISM expressions, with the constants and formulas that they need."""

import math
from collections.abc import Mapping, Sequence, Set
from fractions import Fraction
from typing import NamedTuple

from smod._output.export.prism_text import Names, is_plain, real
from smod.compiler.expressions import scalars, terms
from smod.compiler.expressions.arrays import ROUNDING
from smod.compiler.expressions.scalars import Scalar
from smod.compiler.expressions.terms import Term, constant, difference, make
from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.compiler.space.bounds import holds_throughout
from smod.statelang.source import Span

LARGEST_INTEGER = 2**31 - 1  # PRISM's integers are Java's

# How tightly an expression binds. A conditional is always bracketed, and so is an atom.
_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _ATOM = range(6)
_PRISM_ONLY = ("formula", "compare", "round")  # the last two allow nothing for rounding
_ROUNDING = constant(ROUNDING)  # smod takes reals this close, relatively, as equal
_LONG = 600  # characters; a longer expression becomes a formula, or shared definitions could grow without bound
_MOST_FACTORS = 18  # of a binomial coefficient as a product; a float holds 18! exactly
_MOST_BINOMIALS = 1000  # in a table of them; the largest is then still a float
_MOST_IN_A_ROW = 6  # options of a choice that are tested one after another


class NotCompactError(Exception):
    """Guarded commands cannot say this. The argument ends the sentence 'the states are listed, because ...'."""


class _Text(NamedTuple):
    text: str
    binding: int
    type: str  # "bool", "int" or "double"

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Expressions:
    """The parameters in `fixed` are written as numbers. `titles` names the model's definitions, by their place."""

    def __init__(self, program: Program, values: Values, fixed: Set[str], titles: Mapping[Span, str]) -> None:
        self._program, self._values, self._fixed, self._titles = program, values, fixed, titles
        self.names = Names()
        self.evaluated: set[str] = set()  # the parameters behind the numbers that smod has worked out
        self.constants: list[str] = []
        self.formulas: list[str] = []
        self._known: dict[Term, _Text] = {}
        self._valued: dict[Term, bool] = {}
        self._formulas: dict[str, _Text] = {}
        self._constants: dict[str, _Text] = {}
        self._named_state = bool(program.variables) and not program.variables[0].name
        words = (program.variables[0].words or ()) if self._named_state else ()
        own = [*(variable.name for variable in program.variables if variable.name), *words, *program.parameters]
        self._spelt = {name: self.names.new(name) for name in sorted(own, key=lambda name: not is_plain(name))}
        self.variables = [self._spelt.get(variable.name) or self.names.new("state") for variable in program.variables]
        self.states = [self._spelt[word] for word in words]

    def write(self, term: Term) -> str:
        return self._text(term).text

    def define(self, title: str, term: Term) -> Term:
        """A term that stands for a formula."""
        if term.is_constant:
            return term
        name = Term("formula", term.kind, (term,))
        self._known[name] = self._formula(title, self._text(term))
        return name

    def add_variable(self, title: str) -> Term:
        self.variables.append(self.names.new(title))
        return Term("variable", "integer", data=len(self.variables) - 1)

    def value_for(self, variable: int, term: Term) -> str:
        """The term in the type of the variable."""
        words = self._program.variables[variable].words if variable < len(self._program.variables) else None
        if words and term.is_constant:
            return self.states[term.data] if self._named_state and variable == 0 else words[int(term.data)]
        value = self._text(term)
        return f"floor({value.within(_SUM)} + 0.5)" if value.type == "double" else value.text

    def worked_out(self, term: Term) -> Scalar:
        self.evaluated |= self._values.keys_read(term)
        return self._values.scalar(term)

    def _formula(self, title: str, body: _Text) -> _Text:
        if body.text not in self._formulas:
            self._formulas[body.text] = _Text(self.names.new(title), _ATOM, body.type)
            self.formulas.append(f"formula {self._formulas[body.text].text} = {body.text};")
        return self._formulas[body.text]

    def _text(self, term: Term, outer: Span | None = None) -> _Text:
        if term not in self._known:
            if self._has_value(term) and not math.isfinite(self._values.scalar(term)):
                raise NotCompactError("PRISM has no infinite or undefined numbers")
            written = self._translate(term)
            # The parts of a sum or a comparison share its place, and only the whole has the name.
            title = self._titles.get(term.span) if term.span and term.span != outer else None
            if term.reads_state and term.arguments and (title or len(written.text) > _LONG):
                written = self._formula(title or "part", written)
            elif len(written.text) > _LONG:
                written = self._constant(self.names.new("part"), written)
            self._known[term] = written
        return self._known[term]

    def _has_value(self, term: Term) -> bool:
        """Whether smod can work it out without a state."""
        if term not in self._valued:
            plain = not term.reads_state and term.operation not in _PRISM_ONLY
            self._valued[term] = plain and all(map(self._has_value, term.arguments))
        return self._valued[term]

    def _constant(self, name: str, body: _Text) -> _Text:
        self.constants.append(f"const {body.type} {name} = {body.text};")
        return _Text(name, _ATOM, body.type)

    def _parameter(self, term: Term) -> _Text:
        key, values = term.data, self._values
        if key in self._fixed:
            return _number(values.scalar(term))
        if key not in self._constants:
            # In the program's order, since a chain of definitions may be longer than Python can recurse.
            needed = values.keys_read(term) - self._fixed - self._constants.keys()
            for other in (name for name in self._program.parameters if name in needed) if len(needed) > 1 else [key]:
                definition = self._program.parameters[other].definition
                given = values.scalar(Term("parameter", definition.kind, data=other))
                body = self._text(constant(given) if values.is_set(other) else definition)
                kind = "bool" if body.type == "bool" else "double"
                self._constants[other] = self._constant(self._spelt[other], body._replace(type=kind))
        return self._constants[key]

    def _translate(self, term: Term) -> _Text:
        operation = term.operation
        if operation == "constant":
            return _number(term.data)
        if operation == "parameter":
            return self._parameter(term)
        if operation == "variable":
            return _Text(self.variables[term.data], _ATOM, "bool" if term.kind == "condition" else "int")
        if (simpler := self._rewritten(term)) is not None:
            return self._text(simpler)
        if operation == "+":
            return self._sum(term)
        parts = [self._text(argument, term.span) for argument in term.arguments]
        first, kind = parts[0], _common(parts)
        if operation in (*terms.COMPARISONS, "compare"):
            left, right = (part.within(_SUM) for part in parts)
            if self._is_state(term.arguments[0]) and term.arguments[1].is_constant:
                right = self.states[term.arguments[1].data]
            sign = term.data or operation
            return _Text(f"{left}={right}" if sign == "==" else f"{left} {sign} {right}", _COMPARISON, "bool")
        match operation:
            case "and":
                return _Text(" & ".join(part.within(_AND) for part in parts), _AND, "bool")
            case "or":
                return _Text(" | ".join(part.within(_COMPARISON) for part in parts), _OR, "bool")
            case "not":  # it binds more loosely than `=` in PRISM, and more tightly in Storm
                return _Text(f"!{first.within(_ATOM)}", _COMPARISON, "bool")
            case "negate":
                return _Text(f"-{first.within(_ATOM)}", _SUM, kind)
            case "*":
                factors = [first.within(_PRODUCT), *(part.within(_ATOM) for part in parts[1:])]
                return _Text(" * ".join(factors), _PRODUCT, kind)
            case "/":
                return _Text(f"{first.within(_PRODUCT)} / {parts[1].within(_ATOM)}", _PRODUCT, "double")
            case "if":
                return _Text(f"({first.text} ? {parts[1].text} : {parts[2].text})", _ATOM, _common(parts[1:]))
            case "^":  # a power of integers is an integer, which allows no negative exponent and soon overflows
                base = first.text if first.type == "double" else f"1.0 * {first.within(_ATOM)}"
                return _Text(f"pow({base}, {parts[1].text})", _ATOM, "double")
            case "log":
                return _Text(f"log({first.text}, {real(math.e)})", _ATOM, "double")
        function = "mod" if operation == "%" else term.data or operation
        kind = "int" if function in ("floor", "ceil") else kind
        return _Text(f"{function}({', '.join(part.text for part in parts)})", _ATOM, kind)

    def _sum(self, term: Term) -> _Text:
        parts = [self._text(term.arguments[0], term.span)]
        text = parts[0].within(_SUM)
        for argument in term.arguments[1:]:
            minus = argument.operation == "negate" or (argument.is_constant and argument.data < 0)
            if minus:
                argument = argument.arguments[0] if argument.arguments else constant(-argument.data)
            parts.append(self._text(argument, term.span))
            text += f" {'-' if minus else '+'} {parts[-1].within(_PRODUCT)}"
        return _Text(text, _SUM, _common(parts))

    def _is_state(self, term: Term) -> bool:
        return self._named_state and term.operation == "variable" and term.data == 0

    def _rewritten(self, term: Term) -> Term | None:
        """The term in the operations that PRISM has, and that mean the same there."""
        operation, arguments = term.operation, term.arguments
        first, last = arguments[0], arguments[-1]
        match operation:
            case "indicator":
                return make("if", [first, terms.ONE, terms.ZERO])
            case "abs":
                return make("max", [first, make("negate", [first])])
            case "exp":
                return Term("^", "real", (constant(math.e), first))
            case "sqrt":
                return Term("^", "real", (first, constant(0.5)))
            case "select":
                return self._choice(first, arguments[1:], term.data)
            case "mean":
                return constant(self.worked_out(term))
            case "binomial":
                return self._binomial(first, last) if term.reads_state else constant(self.worked_out(term))
            case "%":  # the tools differ on the sign of a remainder, and have none for reals
                plain = make("and", [make(">=", [first, terms.ZERO]), make(">", [last, terms.ZERO])])
                if self._is_whole(first, last) and holds_throughout(plain, self._program.variables, self._values):
                    return None
                times = Term("round", "integer", (make("/", arguments),), "floor")
                return difference(first, make("*", [last, times]))
            case "floor" | "ceil" if not self._is_exact(first):
                slack = make("*", [_ROUNDING, make("abs", [first])])
                moved = make("+", [first, slack]) if operation == "floor" else difference(first, slack)
                return Term("round", "integer", (moved,), operation)
            case "==" if first.operation == "select" and self._is_state(first.arguments[0]) and last.is_constant:
                state, *options = first.arguments
                cases = ((make("==", [state, constant(n)]), make("==", [o, last])) for n, o in enumerate(options))
                return make("or", [make("and", case) for case in cases])
            case _ if operation in terms.COMPARISONS and not (self._is_exact(first) and self._is_exact(last)):
                return _within_rounding(operation, first, last)
        return None

    def _is_whole(self, *parts: Term) -> bool:
        return all(part.kind != "real" and self._text(part).type != "double" for part in parts)

    def _is_exact(self, term: Term) -> bool:
        """Whether it is rounded once at most, so that equal values are equal floats."""
        if term.operation == "/":
            return all(part.kind == "integer" for part in term.arguments)
        return term.is_constant or term.kind != "real"

    def _choice(self, index: Term, options: Sequence[Term], start: int) -> Term:
        """A long list is halved, since parsers limit the depth of brackets."""
        if index.kind == "real":
            index = Term("round", "integer", (make("+", [index, constant(0.5)]),), "floor")
        if len(options) == 1:
            return options[0]
        half = 1 if len(options) <= _MOST_IN_A_ROW else len(options) // 2
        test = make("==", [index, constant(start)]) if half == 1 else make("<", [index, constant(start + half)])
        sides = self._choice(index, options[:half], start), self._choice(index, options[half:], start + half)
        return make("if", [test, *sides])

    def _binomial(self, total: Term, chosen: Term) -> Term:
        if not chosen.reads_state and (count := scalars.whole(self.worked_out(chosen))) is not None:
            if count <= 0:
                return constant(int(count == 0))
            if count <= _MOST_FACTORS:
                factors = (make("+", [total, constant(-step)]) if step else total for step in range(count))
                return make("/", [make("*", [constant(1.0), *factors]), constant(math.factorial(count))])
        if not total.reads_state and (count := scalars.whole(self.worked_out(total))) in range(_MOST_BINOMIALS):
            assert count is not None
            inside = make("and", [make(">=", [chosen, terms.ZERO]), make("<=", [chosen, constant(count)])])
            row = [constant(math.comb(count, step)) for step in range(count + 1)]
            return make("if", [inside, make("select", [chosen, *row], data=0), terms.ZERO])
        raise NotCompactError("PRISM has no binomial coefficient")


def _within_rounding(sign: str, left: Term, right: Term) -> Term:
    slack = make("*", [_ROUNDING, make("abs", [right])])
    if sign in ("==", "!="):
        gap = make("abs", [difference(left, right)])
        return Term("compare", "condition", (gap, slack), "<=" if sign == "==" else ">")
    moved = make("+", [right, slack]) if sign in ("<=", ">") else difference(right, slack)
    return Term("compare", "condition", (left, moved), sign)


def _common(parts: Sequence[_Text]) -> str:
    return "double" if any(part.type == "double" for part in parts) else parts[0].type


def _number(value: Scalar) -> _Text:
    if isinstance(value, bool):
        return _Text(scalars.show(value), _ATOM, "bool")
    binding = _SUM if value < 0 else _ATOM
    if isinstance(value, int) and abs(value) <= LARGEST_INTEGER:
        return _Text(str(value), binding, "int")
    if isinstance(value, Fraction) and Fraction(real(float(value))) != value:
        top, bottom = value.as_integer_ratio()
        if max(abs(top), bottom) <= LARGEST_INTEGER:
            return _Text(f"{top}/{bottom}", min(binding, _PRODUCT), "double")
    return _Text(real(float(value)), binding, "double")
