"""Laws whose arguments are rational functions. Each also stands for its numeric law at the generic point."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy

from smod.compiler.exact.field import Field, Ratio
from smod.compiler.laws.arguments import entries
from smod.compiler.laws.families.exponential import Exponential
from smod.compiler.laws.families.gamma import Gamma
from smod.compiler.laws.families.mixture import Mixture
from smod.compiler.laws.families.phase_type import PhaseType
from smod.compiler.laws.families.shifted import Shifted
from smod.compiler.laws.families.uniform import Uniform
from smod.compiler.laws.law import Fixed, Law
from smod.compiler.laws.registry import family_named

COMPOUND = ("mixture", "shifted", "phase_type", "empirical")


class ExactLaw(Law):
    """As it stands, a law with a known mean and no closed transform."""

    def __init__(self, numeric: Law, average: Ratio, text: str) -> None:
        Law.__init__(self, numeric.mean, text, text)
        self.numeric = numeric
        self.average = average

    def moment(self, rate: Ratio, power: int) -> Ratio | None:
        """E[T^power exp(-rate T)], if it has a closed form."""
        if rate or power > 1:
            return None
        return self.average if power else rate.field.number(1)

    def phases(self) -> tuple[Ratio, Ratio] | None:
        """The number and the rate of the exponential stages that make up the law."""
        return None


def _fixed_moment(time: Ratio, rate: Ratio, power: int) -> Ratio:
    decay = time.field.apply(lambda exponent: sympy.exp(sympy.factor(exponent)), -rate * time)
    moment: Ratio = time**power * decay
    return moment


def integrated(law: ExactLaw, rate: Ratio, power: int) -> Ratio | None:
    """The expected integral of t^power exp(-rate t) from 0 to T, by parts."""
    moment = law.moment(rate, power + (not rate))
    if moment is None or not rate:
        return None if moment is None else moment / (power + 1)
    lower = integrated(law, rate, power - 1) if power else None
    integral: Ratio = ((1 if lower is None else power * lower) - moment) / rate
    return integral


class ExactFixed(ExactLaw, Fixed):
    def __init__(self, numeric: Law, time: Ratio) -> None:
        super().__init__(numeric, time, repr(time))

    def moment(self, rate: Ratio, power: int) -> Ratio:
        return _fixed_moment(self.average, rate, power)


class ExactGamma(ExactLaw):
    def __init__(self, numeric: Law, shape: Ratio, scale: Ratio) -> None:
        super().__init__(numeric, shape * scale, f"gamma(shape = {shape}, scale = {scale})")
        self._shape, self._scale = shape, scale

    def moment(self, rate: Ratio, power: int) -> Ratio:
        base = 1 + rate * self._scale
        rising = math.prod((self._shape + k for k in range(power)), start=rate.field.number(1))
        moment: Ratio = rising * (self._scale / base) ** power * rate.field.apply(sympy.Pow, base, -self._shape)
        return moment

    def phases(self) -> tuple[Ratio, Ratio] | None:
        return (self._shape, 1 / self._scale) if self.numeric.erlang else None


class ExactExponential(ExactGamma, Exponential):
    def __init__(self, numeric: Law, scale: Ratio) -> None:
        super().__init__(numeric, scale.field.number(1), scale)
        self.rate = 1 / scale


class ExactUniform(ExactLaw):
    def __init__(self, numeric: Law, low: Ratio, high: Ratio) -> None:
        super().__init__(numeric, (low + high) / 2, f"uniform(low = {low}, high = {high})")
        self._ends = (ExactFixed(numeric, low), ExactFixed(numeric, high))

    def moment(self, rate: Ratio, power: int) -> Ratio:
        low, high = (integrated(end, rate, power) for end in self._ends)
        assert low is not None and high is not None
        moment: Ratio = (high - low) / (self._ends[1].average - self._ends[0].average)
        return moment


class ExactMixture(ExactLaw):
    def __init__(self, numeric: Law, parts: Sequence[tuple[Ratio, ExactLaw]]) -> None:
        weights, laws = zip(*parts, strict=True)
        average = sum((weight * law.average for weight, law in parts), weights[0].field.number(0))
        super().__init__(numeric, average, f"mixture(weights = {list(weights)}, laws = {list(laws)})")
        self._parts = parts

    def moment(self, rate: Ratio, power: int) -> Ratio | None:
        return _combined(rate, [(weight, law.moment(rate, power)) for weight, law in self._parts])


class ExactShifted(ExactLaw):
    def __init__(self, numeric: Law, law: ExactLaw, shift: Ratio) -> None:
        super().__init__(numeric, law.average + shift, f"shifted(law = {law}, by = {shift})")
        self._law, self._shift = law, shift

    def moment(self, rate: Ratio, power: int) -> Ratio | None:
        factors = [math.comb(power, k) * _fixed_moment(self._shift, rate, power - k) for k in range(power + 1)]
        return _combined(rate, [(factor, self._law.moment(rate, k)) for k, factor in enumerate(factors)])


def _combined(rate: Ratio, moments: Sequence[tuple[Ratio, Ratio | None]]) -> Ratio | None:
    closed = [factor * moment for factor, moment in moments if moment is not None]
    return sum(closed, rate.field.number(0)) if len(closed) == len(moments) else None


class ExactPhaseType(ExactLaw):
    def __init__(self, numeric: Law, initial: list[Ratio], generator: list[list[Ratio]]) -> None:
        reached = [phase for phase, chance in enumerate(initial) if chance]
        for phase in reached:
            reached += [target for target, rate in enumerate(generator[phase]) if rate and target not in reached]
        self._initial = [initial[phase] for phase in reached]
        self._generator = [[generator[phase][target] for target in reached] for phase in reached]
        text = f"phase_type(initial = {initial}, generator = {generator})"
        super().__init__(numeric, self.moment(initial[0].field.number(0), 1), text)

    def moment(self, rate: Ratio, power: int) -> Ratio:
        zero = rate.field.number(0)
        column = [-sum(row, zero) for row in self._generator]
        for _ in range(power + 1):
            column = self._solved(rate, column)
        moment: Ratio = math.factorial(power) * sum((a * b for a, b in zip(self._initial, column, strict=True)), zero)
        return moment

    def _solved(self, rate: Ratio, column: list[Ratio]) -> list[Ratio]:
        """The x with (rate - generator) x = column. The diagonal dominates, so no pivot is 0."""
        rows = [
            [*(rate - entry if i == j else -entry for j, entry in enumerate(row)), column[i]]
            for i, row in enumerate(self._generator)
        ]
        for phase in range(len(rows)):
            rate.field.check_time()
            pivot = rows[phase] = [entry / rows[phase][phase] for entry in rows[phase]]
            for other, row in enumerate(rows):
                if other != phase and row[phase]:
                    rows[other] = [entry - row[phase] * part for entry, part in zip(row, pivot, strict=True)]
        return [row[-1] for row in rows]


def exact_compound(numeric: Law, family: str, arguments: Mapping[str, Ratio], parts: Sequence[Law]) -> ExactLaw:
    """A mixture, shift, phase-type or empirical law. A part that is not exact is the time 0, or has no weight."""
    field = next(iter(arguments.values())).field
    law: ExactLaw
    if family == "shifted":
        law = ExactShifted(numeric, exact_copy(field, parts[0]), arguments["by"])
    elif family == "phase_type":
        initial, rates = entries(arguments, "initial"), entries(arguments, "generator")
        rows = [rates[start : start + len(initial)] for start in range(0, len(rates), len(initial))]
        law = ExactPhaseType(numeric, initial, rows)
    else:
        # The transform of an atom does not read its numeric law.
        parts = parts or [ExactFixed(numeric, time) for time in entries(arguments, "times")]
        weights = entries(arguments, "weights") or [field.number(1)] * len(parts)
        total = sum(weights) if family == "empirical" else 1
        kept = [(w / total, exact_copy(field, part)) for w, part in zip(weights, parts, strict=True) if w]
        law = ExactMixture(numeric, kept)
    if isinstance(numeric, Fixed):
        return ExactFixed(numeric, law.average)
    return ExactExponential(numeric, law.average) if isinstance(numeric, Exponential) else law


def exact_law(field: Field, numeric: Law, family: str, arguments: Mapping[str, Ratio]) -> ExactLaw:
    """The numeric law tells which case the arguments are in: a gamma law may be fixed, or exponential."""
    mean = family_named(family).mean_formula(arguments, field.apply)
    if isinstance(numeric, Fixed):
        return ExactFixed(numeric, mean)
    if isinstance(numeric, Exponential):
        return ExactExponential(numeric, mean)
    if isinstance(numeric, Uniform):
        return ExactUniform(numeric, arguments["low"], arguments["high"])
    if isinstance(numeric, Gamma):
        shape = (mean / arguments["sd"]) ** 2 if "sd" in arguments else arguments.get("shape") or arguments["stages"]
        return ExactGamma(numeric, shape, mean / shape)
    return ExactLaw(numeric, mean, f"{family}({', '.join(f'{name} = {value}' for name, value in arguments.items())})")


def exact_copy(field: Field, law: Law) -> ExactLaw:
    """A law that came as numbers. Twelve digits drop the rounding of what was computed from them."""

    def number(value: float) -> Ratio:
        return field.number(float(f"{value:.12g}"))

    def shares(weights: Sequence[float]) -> list[Ratio]:
        """Thirds stay thirds, and the sum stays 1."""
        simple = [Fraction(weight).limit_denominator(10**6) for weight in weights]
        exact = [
            field.number(fraction) if math.isclose(fraction, weight, rel_tol=1e-14) else number(weight)
            for fraction, weight in zip(simple, weights, strict=True)
        ]
        total = sum(exact)
        return [share / total for share in exact]

    if isinstance(law, ExactLaw):
        return law
    if isinstance(law, Fixed):
        return ExactFixed(law, number(law.mean))
    if isinstance(law, Exponential):
        return ExactExponential(law, min(number(law.mean), 1 / number(law.rate), key=lambda scale: len(repr(scale))))
    if isinstance(law, Gamma):
        return ExactGamma(law, number(law.shape), number(law.scale))
    if isinstance(law, Uniform):
        return ExactUniform(law, number(law.low), number(law.high))
    if isinstance(law, Shifted):
        return ExactShifted(law, exact_copy(field, law.law), number(law.shift))
    if isinstance(law, Mixture):
        weights, parts = zip(*law.components(), strict=True)
        return ExactMixture(law, [(w, exact_copy(field, p)) for w, p in zip(shares(weights), parts, strict=True)])
    if isinstance(law, PhaseType):
        generator = [[number(rate) for rate in row] for row in law.rates]
        for phase, row in enumerate(generator):
            row[phase] = -sum(row, number(law.exits[phase]))
        return ExactPhaseType(law, shares(law.initial.tolist()), generator)
    return ExactLaw(law, number(law.mean), repr(law))
