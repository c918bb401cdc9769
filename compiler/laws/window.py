"""A law, given that its time ends within an interval."""

import math

import numpy as np

from smod.compiler.laws.by_tails import LawByTails
from smod.compiler.laws.law import Floats, Law


class Window(LawByTails):
    """What is left of a continuous time after `start`, given that it ends between `start` and `end`.

    It serves quadratures, and answers only its tails and quantiles.
    """

    def __init__(self, law: Law, start: float, end: float) -> None:
        self.smooth, self.support = law.smooth, (0.0, end - start)
        self._law, self._start, self._end = law, start, end
        ends = np.array([start, end])
        self._below: list[float] = law.cdf(ends).tolist()
        self._above: list[float] = law.survival(ends).tolist()
        self._early = self._below[1] < 0.5
        self.mass = float(np.diff(self._below)[0] if self._early else -np.diff(self._above)[0])
        super().__init__(math.nan, f"{law} between {start:g} and {end:g}", law, start, end)  # no mean is needed

    def cdf(self, times: Floats) -> Floats:
        return 1 - self.survival(times)

    def survival(self, times: Floats) -> Floats:
        if self._early:
            return np.clip((self._below[1] - self._law.cdf(self._start + times)) / self.mass, 0, 1)
        return np.clip((self._law.survival(self._start + times) - self._above[1]) / self.mass, 0, 1)

    def quantile(self, lower_tail: Floats) -> Floats:
        return self._time(self._below[0] + self.mass * lower_tail, self._above[0] - self.mass * lower_tail)

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return self._time(self._below[1] - self.mass * upper_tail, self._above[1] + self.mass * upper_tail)

    def _time(self, below: Floats, above: Floats) -> Floats:
        early = below < 0.5
        times = np.empty_like(below)
        times[early], times[~early] = self._law.quantile(below[early]), self._law.upper_quantile(above[~early])
        return np.clip(times, self._start, self._end) - self._start
