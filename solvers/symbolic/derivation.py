"""Derives a formula, and checks it against the numerical solver before anyone sees it."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import sympy

from smod.compiler import scalars
from smod.compiler.driver import Compiler
from smod.compiler.exact.field import Field, Ratio, TooLargeError
from smod.compiler.exact.reader import ExactReader
from smod.compiler.exact.symbols import free_symbols, generic_point, shaping_keys
from smod.compiler.filling import fill
from smod.compiler.values import Settings
from smod.solvers.evaluation import evaluate
from smod.solvers.linear.stationary import Accuracy
from smod.solvers.symbolic import calculus, tidying
from smod.solvers.symbolic.conditions import conditions
from smod.solvers.symbolic.evaluation import Point
from smod.solvers.symbolic.kernels import Kernels
from smod.solvers.symbolic.long_run import Equations, equations
from smod.solvers.symbolic.steps import Matrix, matrices
from smod.statelang.errors import InputError, NoAnswerError, choices

MOST_STATES = 2000
_AGREEMENT = 1e-8


class Derivation:
    """The model over symbols. Each of its formulas comes as a rational function and as a sympy expression."""

    def __init__(self, compiler: Compiler, settings: Settings, seconds: float) -> None:
        self._field = Field(seconds)
        self._compiler = compiler
        self.declared = declared = compiler.process(settings)
        program = declared.space.program
        names = free_symbols(compiler.checked, program, declared.values)
        self.symbols = {key: sympy.Symbol(name) for key, name in names.items()}
        self._check_size(declared.space.size)
        point = generic_point(compiler, settings, list(names))
        self.numeric = compiler.process({**settings, **point})
        self._check_size(self.numeric.space.size)
        self.point = Point({symbol: point.get(key, math.inf) for key, symbol in self.symbols.items()})
        self.kernels = Kernels(self._field, self.point)
        self._reader = ExactReader(self.numeric, self._field, self.symbols)
        with self._limits():
            self._process = fill(self._reader, self.numeric.landings)
        self._equations: Equations | float = 0

    def _check_size(self, states: int) -> None:
        if states > MOST_STATES:
            program = self.declared.space.program
            sizes = ", ".join(f"{key} = {scalars.show(value)}" for key, value in list(program.folded.items())[:6])
            cause = f"formulas are derived for up to {MOST_STATES:,} states, and this model has {states:,}"
            raise NoAnswerError(
                cause, fix=f"make it smaller with --set; it now has {sizes}" if sizes else "use 'solve'"
            )

    @contextlib.contextmanager
    def _limits(self) -> Iterator[None]:
        try:
            yield
        except TooLargeError as error:
            raise NoAnswerError(f"the formula is out of reach: {error}", fix=self._what_to_fix()) from None

    def _what_to_fix(self) -> str:
        """The symbols in most rates cost most terms."""
        counts = Counter(
            s for ratio in self._reader.positive for n in ratio.atoms() for s in self._field.atoms[n].free_symbols
        )
        keys = sorted(self.symbols, key=lambda key: -counts[self.symbols[key]])[: min((len(self.symbols) + 1) // 2, 8)]
        if not keys:
            return "make the model smaller, or use 'solve'"
        flags = " ".join(f"--set {key}={scalars.show(self.declared.values.parameter(key))}" for key in keys)
        return f"fix some of its {len(self.symbols)} symbols, as with {flags}"

    def measure(self, name: str) -> tuple[Ratio | float, Any]:
        evaluation = evaluate(self.numeric, [name], Accuracy(None, self._compiler.progress))
        if evaluation.layout.two_clocks:
            self._refuse_symbolic_times()
        self._compiler.progress("eliminating over symbols")
        with self._limits():
            self._equations = found = equations(self._process, name, self._field, self.kernels)
            value = found.solve(lambda ratio: ratio) if isinstance(found, Equations) else found
            ratio = value if isinstance(value, Ratio) or math.isinf(value) else self._field.number(value)
            expression = self.tidy(ratio)
            self._check(expression, evaluation.measures[name], "the numerical solver")
        return ratio, expression

    def _refuse_symbolic_times(self) -> None:
        rules = [rule for rule in self.numeric.space.program.rules if rule.kind in ("inspect", "age") and rule.law]
        times = [term for rule in rules if rule.law for term in rule.law.arguments.values()]
        free = sorted(self.declared.values.keys_read(*times) & self.symbols.keys())
        if free or any(rule.law and rule.law.family != "fixed" for rule in rules):
            cause = "the formula changes with the number of inspections that fall before the age limit"
            fix = f"fix {', '.join(free)} with --set" if free else "give the age limit a fixed or exponential law"
            raise NoAnswerError(cause, rules[-1].span, fix)

    def tidy(self, ratio: Ratio | float) -> Any:
        return tidying.tidy(ratio, self.point) if isinstance(ratio, Ratio) else sympy.sympify(ratio)

    def _check(self, expression: Any, wanted: float, witness: str, point: Point | None = None) -> None:
        found = (point or self.point).value(expression)
        # Named entries come as floats, and the formula may magnify their rounding.
        noise = sum(
            abs(self.point.moved({entry: self.point.values[entry] * (1 + 1e-13)}).value(expression) - found)
            for entry in (self.kernels.entries if found != wanted and not math.isclose(found, wanted) else ())
        )
        if (
            found != wanted
            and not abs(found - wanted) <= _AGREEMENT * abs(wanted) + min(noise, 1e-3 * abs(wanted)) + 1e-250
        ):
            cause = f"the formula gives {found:.10g} at a random point, where {witness} gives {wanted:.10g}"
            raise NoAnswerError(f"{cause}, so it is not shown", fix="fix more parameters with --set")

    def find_symbols(self, written: str) -> list[Any]:
        """The symbol of a parameter, or those of an array's elements."""
        program, values = self.declared.space.program, self.declared.values
        keys = [key for key, parameter in program.parameters.items() if written in (key, parameter.name)]
        found = [symbol for key, symbol in self.symbols.items() if key in keys or str(symbol) == written]
        if found:
            for entry in self.kernels.entries.values():
                if not entry.reads.isdisjoint(found):
                    cause = f"'{written}' is hidden in the named entries of b, since {next(iter(self.kernels.reasons))}"
                    raise NoAnswerError(cause, fix="'smod solve --sensitivity' gives its effect as a number")
            return found
        reason = "the model has no such parameter"
        if keys:
            reason = "it is defined from other parameters"
            if values.is_set(keys[0]) or keys[0] in shaping_keys(program, values):
                reason = "it is set" if values.is_set(keys[0]) else "a range, guard or condition reads it"
        raise InputError(
            f"'{written}' is no symbol of the formula: {reason}", fix=choices(written, self.symbols, "symbols")
        )

    def derivative(self, ratio: Ratio, before: Any, symbol: Any) -> tuple[Ratio, Any]:
        with self._limits():
            try:
                found = calculus.derivative(ratio, symbol)
            except ValueError as error:
                raise NoAnswerError(f"{error} has no derivative in {symbol}", fix="choose another parameter") from None
            expression = self.tidy(found)
            centre = self.point.values[symbol]
            step = centre / 10**40
            low, high = (self.point.moved({symbol: centre + shift}).precise(before) for shift in (-step, step))
            slope = (high - low) / (2 * self.point.precise(symbol) / 10**40)
            self._check(
                expression, float(slope) if abs(high - low) > 1e-120 * abs(high) else 0.0, "a difference quotient"
            )
        return found, expression

    def leading_term(self, ratio: Ratio, before: Any, small: Sequence[Any]) -> tuple[Ratio, Any]:
        with self._limits():
            try:
                found = calculus.leading_term(ratio, small, self.point)
            except (ZeroDivisionError, ValueError):
                cause = f"the formula has no power series in {', '.join(map(str, small))} at 0"
                raise NoAnswerError(cause, fix="choose a rate or a time that can be small") from None
            expression = self.tidy(found)
            near = Point({**self.point.values, **{s: self.point.values[s] * Fraction(1, 10**30) for s in small}}, 2000)
            exact = near.precise(before)
            self._check(sympy.Float(near.precise(expression) / exact if exact else 1), 1.0, "the leading term's limit")
        return found, expression

    def conditions(self) -> list[Any]:
        zero = [*self._reader.zero, *self.kernels.assumed]
        with self._limits():
            return conditions(self._reader.positive, self.kernels.distinct, zero, self.point)

    def matrices(self) -> list[Matrix]:
        with self._limits():
            return [
                matrix._replace(entries=[[self.tidy(entry) for entry in row] for row in matrix.entries])
                for matrix in matrices(self._process, self._field, self.kernels)
            ]

    def in_steps(self, expression: Any, *, is_the_measure: bool) -> tuple[list[tuple[Any, Any]], Any]:
        """A large formula as named sub-expressions and a result."""
        self._field.lift_deadline()
        found = self._equations
        if is_the_measure and isinstance(found, Equations):
            steps, result = tidying.in_steps(
                lambda keep: found.solve(lambda r: keep(self.tidy(r)), keep), self.point.values
            )
        else:
            names = tidying.fresh_names(self.point.values)
            steps, (result,) = sympy.cse(expression, names, order="none")
        point = self.point.moved({})
        for name, value in steps:
            point.values[name] = point.precise(value)
        self._check(result, self.point.value(expression), "its expanded form", point)
        return steps, result
