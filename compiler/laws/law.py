"""What every law of a time answers, and the time that is known in advance."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class LawError(ValueError):
    """An argument of a law is out of range."""

    def __init__(self, argument: str, demand: str) -> None:
        super().__init__(argument, demand)
        self.argument = argument
        self.demand = demand


class Law:
    """The law of a time: `Fixed`, continuous, or a mixture of those. Each tail keeps its tiny values."""

    smooth = True  # whether the quantile function is known to have no kinks

    def __init__(self, mean: float, text: str, *identity: object) -> None:
        self.mean = mean
        self._text = text
        self._identity = (type(self), *identity)

    def cdf(self, times: Floats) -> Floats:
        raise NotImplementedError

    def survival(self, times: Floats) -> Floats:
        raise NotImplementedError

    def quantile(self, lower_tail: Floats) -> Floats:
        raise NotImplementedError

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        raise NotImplementedError

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return self.quantile(generator.random(size))

    def components(self) -> list[tuple[float, Law]]:
        """The law as a mixture of laws that are each fixed or continuous, with their probabilities."""
        return [(1.0, self)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return self._text


class Fixed(Law):
    """A time known in advance, which may be 0 or infinity."""

    def __init__(self, time: float) -> None:
        super().__init__(time, f"{time:g}", time)

    def cdf(self, times: Floats) -> Floats:
        return (times >= self.mean).astype(float)

    def survival(self, times: Floats) -> Floats:
        return (times < self.mean).astype(float)

    def quantile(self, lower_tail: Floats) -> Floats:
        return np.full(lower_tail.shape, self.mean)

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return self.quantile(upper_tail)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return np.full(size, self.mean, float)
