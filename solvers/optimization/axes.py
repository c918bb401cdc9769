"""Where to look for each decision: a grid on the model's own time scales, so that the unit does not matter."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smod.compiler.arrays import Floats
from smod.compiler.laws import Law
from smod.compiler.process import Process
from smod.compiler.program import Domain
from smod.compiler.usage import LawOfDecision, Use

_PER_DECADE = 6
_OUTER_DECADES = 10.0 ** np.array([1, 2, 3, 5, 7])
_LINEAR_POINTS = 17
_INTEGER_POINTS = 40


class Axis(NamedTuple):
    key: str
    domain: Domain
    points: Floats  # ascending, with both bounds
    unit: float  # of a decision that may be negative; 0 for one that is searched by its logarithm

    def stretch(self, value: float) -> float:
        if self.unit:
            return math.asinh(value / self.unit)
        return math.log(value) if value else -math.inf

    def unstretch(self, place: float) -> float:
        place = min(max(place, -700), 700)
        value = self.unit * math.sinh(place) if self.unit else math.exp(place)
        value = min(max(value, float(self.domain.low)), float(self.domain.high))
        return round(value) if self.domain.integer else value


def time_scales(process: Process) -> tuple[float, float]:
    """The shortest and the longest time on which the wear acts."""
    rates = process.rates
    outflow = np.bincount(rates.sources, rates.weights)
    times = [law.mean for delayed in process.delayed for law in delayed.clock.laws if 0 < law.mean < math.inf]
    if len(rates.weights):
        slowest = 1 / float(rates.weights.min())
        times += [
            1 / float(outflow.max()),
            slowest,
            min(float((1 / outflow[outflow > 0]).sum()), 1e6 * slowest),
        ]
    return (min(times), max(times)) if times else (1.0, 1.0)


def integer_axis(key: str, domain: Domain) -> Axis:
    low, high = float(domain.low), float(domain.high)
    points = [
        np.linspace(low, high, _INTEGER_POINTS),
        low - 1 + np.geomspace(1, high - low + 1, _INTEGER_POINTS),
    ]
    return Axis(key, domain, np.unique(np.rint(np.concatenate(points))), 1.0)


def real_axis(process: Process, key: str, uses: list[Use], scales: tuple[float, float]) -> Axis:
    domain = process.space.program.parameters[key].domain
    assert domain
    low, high = float(domain.low), float(domain.high)
    value = process.values.parameter(key)
    size = 0.0 if isinstance(value, Law) else abs(float(value))
    grids = [_time_grid(LawOfDecision(process, key, use), scales) for use in uses if use.clock][:1]
    if not grids or grids[0] is None:
        sizes = [x for x in (size, abs(low), abs(high)) if 0 < x < math.inf] or [
            *scales,
            1 / scales[0],
            1 / scales[1],
        ]
        size = sizes[0]
        points = _log_grid(min(sizes) / 300, max(sizes) * 300)
        points = np.concatenate([-points, [0], points])
    else:
        points = grids[0]
    if high - low < math.inf:
        points = np.concatenate([points, np.linspace(low, high, _LINEAR_POINTS)])
    points = np.unique(np.concatenate([[low, high], points[(points > low) & (points < high)]]))
    return Axis(key, domain, points, 0.0 if low >= 0 else size or 1.0)


def _log_grid(low: float, high: float) -> Floats:
    count = min(math.ceil(_PER_DECADE * math.log10(high / low)), 120)
    core = low * (high / low) ** (np.arange(count + 1) / count)
    return np.concatenate([low / _OUTER_DECADES[::-1], core, high * _OUTER_DECADES])


def _time_grid(law_of: LawOfDecision, scales: tuple[float, float]) -> Floats | None:
    """The decisions whose mean times span the scales, if the mean is a power of the decision."""
    times = _log_grid(scales[0] / 30, scales[1] * 10)
    if law_of.is_the_time:
        return times
    probe = math.sqrt(scales[0] * scales[1])
    means = [law.mean if (law := law_of(probe * factor)) else 0.0 for factor in (1, 2, 4)]
    if not all(0 < mean < math.inf for mean in means):
        return None
    power = math.log2(means[1] / means[0])
    if abs(power) < 0.2 or abs(math.log2(means[2] / means[1]) - power) > 1e-6:
        return None
    return np.asarray(probe * (times / means[0]) ** (1 / power))
