"""The gamma process (van Noortwijk, A survey of the application of gamma processes in maintenance, 2009)."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from smod.compiler.expressions.arrays import Floats, Mask
from smod.compiler.wear.process import WearProcess

_STEADY_SHAPE = 1e24  # stands for a variance of 0: a draw then varies by 1e-12
_LEAST_SHAPE = 1e-200  # stands for 0, which numpy's beta law refuses
_ONE_JUMP = 0.01  # at this shape the largest jump is 99 % of the increment, on average


class GammaProcess(WearProcess):
    """An increment has the gamma law with mean = shape * scale and variance = shape * scale^2."""

    title = "Gamma process"
    impossible = ("the wear has a variance but a mean of 0", "wear only grows: make both 0, or both positive")

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Floats]) -> WearProcess:
        if "mean" in arguments:
            return cls(arguments["mean"], arguments["variance"])
        mean, scale = arguments["shape"] * arguments["scale"], arguments["scale"]
        return cls(mean, mean * scale, scale)

    @property
    def _shape(self) -> Floats:
        """It is NaN where nothing wears. Rounding may leave a difference of variances just below 0."""
        return np.minimum(self.mean / np.abs(self.scale), _STEADY_SHAPE)

    def is_possible(self) -> Mask:
        return np.asarray((self.mean > 0) | (self.variance == 0))

    def below(self, rises: Floats | float) -> Floats:
        from scipy.special import gammainc

        is_random = (self.mean > 0) & (self.scale > 0) & (rises > 0)
        return np.where(is_random, gammainc(self.mean / self.scale, rises / self.scale), self.mean < rises)

    def log_density(self, rises: Floats) -> Floats:
        from scipy.special import gammaln

        shape, scaled = self._shape, rises / self.scale
        return np.asarray(shape * np.log(scaled) - scaled - np.log(rises) - gammaln(shape))

    def draw(self, generator: np.random.Generator) -> Floats:
        shape = np.fmax(self._shape, 0)
        return np.where(shape > 0, generator.standard_gamma(shape) / shape * self.mean, 0.0)

    def bridge(self, generator: np.random.Generator, rises: Floats, shares: Floats | float) -> Floats:
        """The part gained has the beta law of the two shapes (Avramidis, L'Ecuyer and Tremblay, 2003)."""
        shape = self._shape
        early = shape * shares
        return rises * generator.beta(np.fmax(early, _LEAST_SHAPE), np.fmax(shape - early, _LEAST_SHAPE))

    def is_one_jump(self) -> Mask:
        return ~(self._shape > _ONE_JUMP)

    def jump_measure(self) -> tuple[Floats, Floats]:
        """One term, whose weight is the shape."""
        wears = self.mean > 0
        return np.where(wears, self.mean / self.scale, 0)[None], np.where(wears, self.scale, 1)[None]
