"""A law that starts late."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from smod.compiler.laws.families.mixture import mixed
from smod.compiler.laws.law import Fixed, Floats, Law


class Shifted(Law):
    """Of a continuous law. Any other is shifted part by part."""

    power_at_zero = math.inf

    def __init__(self, law: Law, shift: float) -> None:
        super().__init__(law.mean + shift, f"shifted(law = {law}, by = {shift:g})", law, shift)
        self.law, self.shift, self.smooth, self.tail_index = law, shift, law.smooth, law.tail_index
        self.support = law.support[0] + shift, law.support[1] + shift

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, float], parts: Sequence[Law]) -> Law:
        return shifted(parts[0], arguments["by"])

    def cumulative_hazard(self, ages: Floats) -> Floats:
        return self.law.cumulative_hazard(np.maximum(ages - self.shift, 0))

    def inverse_cumulative_hazard(self, hazards: Floats) -> Floats:
        return self.shift + self.law.inverse_cumulative_hazard(hazards)

    def hazard(self, ages: Floats) -> Floats:
        return np.where(ages > self.shift, self.law.hazard(np.maximum(ages - self.shift, 0)), 0)

    def log_density(self, times: Floats) -> Floats:
        return np.where(times < self.shift, -math.inf, self.law.log_density(np.maximum(times - self.shift, 0)))

    @property
    def limiting_hazard(self) -> float:
        return self.law.limiting_hazard

    def ages_at_hazard(self, levels: Floats) -> Floats:
        return np.where(levels > 0, self.shift + self.law.ages_at_hazard(levels), 0)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return self.shift + self.law.sample(generator, size)

    def restricted_mean(self, limit: float, factor: float = 1.0) -> float | None:
        rest = self.law.restricted_mean(max(limit - self.shift, 0), factor)
        return None if rest is None else min(limit, self.shift) + rest

    def breakpoints(self) -> list[float]:
        return [self.shift, *(self.shift + age for age in self.law.breakpoints())]


def shifted(law: Law, shift: float) -> Law:
    if shift == 0:
        return law
    if law.is_fixed or law.mean + shift == math.inf:
        return Fixed(law.mean + shift)
    if len(parts := law.components()) > 1:
        return mixed((weight, shifted(part, shift)) for weight, part in parts)
    return Shifted(law.law, law.shift + shift) if isinstance(law, Shifted) else Shifted(law, shift)
