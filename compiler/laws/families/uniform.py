"""The uniform law between two times."""

import functools
import math

import numpy as np

from smod.compiler.laws.arguments import LawError
from smod.compiler.laws.by_tails import LawByTails
from smod.compiler.laws.law import Apply, Exact, Fixed, Floats, Given, Law, integrated


class Uniform(LawByTails):
    limiting_hazard = math.inf

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low / 2 + high / 2, low=low, high=high)
        self.low, self.high = self.support = low, high
        self.power_at_zero = math.inf if low else 1.0

    @classmethod
    def from_arguments(cls, low: float, high: float) -> Law:
        if high < low:
            raise LawError("high", f"at least low, which is {low:g}")
        return Fixed(high) if high in (low, math.inf) else Uniform(low, high)

    @classmethod
    def mean_formula(cls, given: Given, apply: Apply) -> Exact:
        return (given["low"] + given["high"]) / 2

    @staticmethod
    def transform_formula(apply: Apply, rate: Exact, power: int, low: Exact, high: Exact) -> Exact:
        first, last = (functools.partial(Fixed.transform_formula, apply, time=end) for end in (low, high))
        return (integrated(last, rate, power) - integrated(first, rate, power)) / (high - low)

    def cdf(self, times: Floats) -> Floats:
        return np.clip((times - self.low) / (self.high - self.low), 0, 1)

    def survival(self, times: Floats) -> Floats:
        return np.clip((self.high - times) / (self.high - self.low), 0, 1)

    def quantile(self, lower_tail: Floats) -> Floats:
        return self.low + (self.high - self.low) * lower_tail

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return self.high - (self.high - self.low) * upper_tail

    def hazard(self, ages: Floats) -> Floats:
        return np.where(ages < self.low, 0, 1 / np.maximum(self.high - ages, 0))

    def _partial_mean(self, limit: float) -> float:
        end = min(max(limit, self.low), self.high)
        return (end - self.low) / (self.high - self.low) * (self.low / 2 + end / 2)
