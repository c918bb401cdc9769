"""Laws made of other laws: mixtures and shifts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from smod.compiler.laws.law import Fixed, Floats, Law

_MOST_SHOWN = 12


def listed(items: Sequence[Any]) -> str:
    """A list as the language writes it, cut short if it is long."""
    shown = [f"{item:g}" if isinstance(item, float) else str(item) for item in items[:_MOST_SHOWN]]
    return f"[{', '.join(shown)}{f', ... {len(items)} in all' if len(items) > _MOST_SHOWN else ''}]"


class Shifted(Law):
    """A continuous law that starts late."""

    def __init__(self, law: Law, shift: float) -> None:
        super().__init__(law.mean + shift, f"shifted(law = {law}, by = {shift:g})", law, shift)
        self.law, self.shift, self.smooth = law, shift, law.smooth

    def cdf(self, times: Floats) -> Floats:
        return self.law.cdf(np.maximum(times - self.shift, 0))

    def survival(self, times: Floats) -> Floats:
        return self.law.survival(np.maximum(times - self.shift, 0))

    def quantile(self, lower_tail: Floats) -> Floats:
        return self.shift + self.law.quantile(lower_tail)

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return self.shift + self.law.upper_quantile(upper_tail)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return self.shift + self.law.sample(generator, size)


class Mixture(Law):
    """Two or more distinct laws, each continuous or fixed and finite. The fixed ones are held as arrays."""

    smooth = False

    def __init__(self, components: Sequence[tuple[float, Law]]) -> None:
        self._continuous = [(weight, law) for weight, law in components if not isinstance(law, Fixed)]
        atoms = sorted((pair for pair in components if isinstance(pair[1], Fixed)), key=lambda pair: pair[1].mean)
        self._components = atoms + self._continuous
        self._times = np.array([law.mean for _, law in atoms], float)
        masses = np.array([weight for weight, _ in atoms], float)
        self._below = np.append(0.0, masses.cumsum())
        self._above = np.append(masses[::-1].cumsum()[::-1], 0.0)
        weights, laws = zip(*self._components, strict=True)
        self._thresholds = np.cumsum(weights)[:-1]
        text = f"mixture(weights = {listed(weights)}, laws = {listed(laws)})"
        if not self._continuous and len(set(weights)) == 1:
            text = f"empirical(times = {listed(laws)})"
        mean = sum(weight * law.mean for weight, law in self._components)
        super().__init__(mean, text, self._times.tobytes(), masses.tobytes(), frozenset(self._continuous))

    def components(self) -> list[tuple[float, Law]]:
        return list(self._components)

    def cdf(self, times: Floats) -> Floats:
        atoms = self._below[self._times.searchsorted(times, "right")]
        return np.minimum(sum((weight * law.cdf(times) for weight, law in self._continuous), atoms), 1.0)

    def survival(self, times: Floats) -> Floats:
        atoms = self._above[self._times.searchsorted(times, "right")]
        return np.minimum(sum((weight * law.survival(times) for weight, law in self._continuous), atoms), 1.0)

    def quantile(self, lower_tail: Floats) -> Floats:
        if not self._continuous:
            return self._times[self._below[1:-1].searchsorted(lower_tail)]
        bounds = [law.quantile(lower_tail) for _, law in self._continuous]
        return self._first_time(lambda times: self.cdf(times) >= lower_tail, bounds)

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        if not self._continuous:
            return self._times[(-self._above[1:-1]).searchsorted(-upper_tail)]
        bounds = [law.upper_quantile(upper_tail) for _, law in self._continuous]
        return self._first_time(lambda times: self.survival(times) <= upper_tail, bounds)

    def _first_time(self, reached: Callable[[Floats], Any], bounds: list[Floats]) -> Floats:
        """Positive floats sort as their bits do, so bisecting the bits finds an atom or a tiny time exactly."""
        least = np.min(bounds, axis=0, initial=self._times.min(initial=math.inf))
        most = np.max(bounds, axis=0, initial=self._times.max(initial=0.0))
        low, high = (np.asarray(np.abs(end)).view(np.int64) for end in (least, most))
        while (low < high).any():
            middle = np.asarray(low + (high - low) // 2)
            with np.errstate(over="ignore"):
                enough = reached(middle.view(float))
            low, high = np.where(enough, low, np.minimum(middle + 1, high)), np.where(enough, middle, high)
        return high.view(float)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        chosen = self._thresholds.searchsorted(generator.random(size), "right")
        times = self._times.take(chosen, mode="clip") if len(self._times) else np.empty(size)
        for number, (_, law) in enumerate(self._continuous, len(self._times)):
            places = np.flatnonzero(chosen == number)
            times[places] = law.sample(generator, len(places))
        return times


def mixed(parts: Iterable[tuple[float, Law]]) -> Law:
    """The flat mixture, with weights scaled to sum to 1. If one law is left, it is that law."""
    weights: dict[Law, float] = {}
    for weight, part in parts:
        for share, law in part.components():
            if weight * share > 0:
                weights[law] = weights.get(law, 0.0) + weight * share
    total = math.fsum(weights.values())
    components = [(weight / total, law) for law, weight in weights.items()]
    return Mixture(components) if len(components) > 1 else components[0][1]


def shifted(law: Law, shift: float) -> Law:
    if shift == 0:
        return law
    if isinstance(law, Fixed) or law.mean + shift == math.inf:
        return Fixed(law.mean + shift)
    if isinstance(law, Mixture):
        return mixed((weight, shifted(part, shift)) for weight, part in law.components())
    return Shifted(law.law, law.shift + shift) if isinstance(law, Shifted) else Shifted(law, shift)
