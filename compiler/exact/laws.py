"""Laws whose arguments are rational functions. Each also stands for its numeric law at the generic point."""

from __future__ import annotations

import math
from collections.abc import Mapping

import sympy

from smod.compiler.exact.field import Field, Ratio
from smod.compiler.laws import Exponential, Fixed, Gamma, Law, Uniform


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
    found: Ratio = time**power * decay
    return found


def integrated(law: ExactLaw, rate: Ratio, power: int) -> Ratio | None:
    """The expected integral of t^power exp(-rate t) from 0 to T, by parts."""
    moment = law.moment(rate, power + (not rate))
    if moment is None or not rate:
        return None if moment is None else moment / (power + 1)
    lower = integrated(law, rate, power - 1) if power else None
    found: Ratio = ((1 if lower is None else power * lower) - moment) / rate
    return found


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
        found: Ratio = rising * (self._scale / base) ** power * rate.field.apply(sympy.Pow, base, -self._shape)
        return found

    def phases(self) -> tuple[Ratio, Ratio] | None:
        whole = isinstance(self.numeric, Exponential) or (
            isinstance(self.numeric, Gamma) and self.numeric.shape % 1 == 0
        )
        return (self._shape, 1 / self._scale) if whole else None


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
        found: Ratio = (high - low) / (self._ends[1].average - self._ends[0].average)
        return found


def exact_law(field: Field, numeric: Law, family: str, arguments: Mapping[str, Ratio]) -> ExactLaw:
    """The numeric law tells which case the arguments are in: a gamma law may be fixed, or exponential."""
    mean = _mean(field, family, arguments)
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

    if isinstance(law, Fixed):
        return ExactFixed(law, number(law.mean))
    if isinstance(law, Exponential):
        return ExactExponential(law, min(number(law.mean), 1 / number(law.rate), key=lambda scale: len(repr(scale))))
    if isinstance(law, Gamma):
        return ExactGamma(law, number(law.shape), number(law.scale))
    if isinstance(law, Uniform):
        return ExactUniform(law, number(law.low), number(law.high))
    return ExactLaw(law, number(law.mean), repr(law))


def _mean(field: Field, family: str, arguments: Mapping[str, Ratio]) -> Ratio:
    found: Ratio
    if "mean" in arguments or "time" in arguments:
        found = arguments["time" if family == "fixed" else "mean"]
    elif family == "uniform":
        found = (arguments["low"] + arguments["high"]) / 2
    elif family == "lognormal":
        found = field.apply(sympy.exp, arguments["mu"] + arguments["sigma"] ** 2 / 2)
    elif family == "weibull":
        found = arguments["scale"] * field.apply(sympy.gamma, 1 + 1 / arguments["shape"])
    else:
        scale = arguments["scale"] if "scale" in arguments else 1 / arguments["rate"]
        found = scale * (arguments.get("shape") or arguments.get("stages") or 1)
    return found
