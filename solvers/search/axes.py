"""Where to look for each decision: a grid on the model's own time scales, so that the unit does not matter."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.parameters import Domain
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.laws.law import Law
from smod.compiler.process import Process
from smod.compiler.usage import LawOfDecision, Use
from smod.solvers.numerics.accuracy import HUGE, TINY

PLACE_TOLERANCE = 1e-8  # on a stretched axis. At a smooth optimum the objective moves by its square: by rounding
_PER_DECADE, _MOST_CORE_POINTS = 6, 120
_OUTER_DECADES = 10.0 ** np.array([1, 2, 3, 5, 7])  # sparse points beyond the core of a grid
_LINEAR_POINTS = 17
_INTEGER_POINTS = 40
_SHORTER, _LONGER = 30, 10  # the core for a time reaches so far beyond the model's own times
_AROUND = 300  # and that for another decision so far on each side of its declared size
_LONGEST_PASSAGE = 1e6  # times the slowest rate's mean time: bounds the sum of the stays in a huge chain
_LONGEST_STEP = 30
_LARGEST_PLACE = 700  # exp overflows at 709


class Axis(NamedTuple):
    key: str
    domain: Domain
    points: Floats  # ascending, with both bounds
    unit: float  # of a decision that may be negative; 0 for one that is searched by its logarithm
    is_the_time: bool = False  # whether the decision is itself a fixed interval or age

    def stretch(self, value: float) -> float:
        if self.unit:
            return math.asinh(value / self.unit)
        return math.log(value) if value else -math.inf

    def unstretch(self, place: float) -> float:
        place = min(max(place, -_LARGEST_PLACE), _LARGEST_PLACE)
        return self.clipped(self.unit * math.sinh(place) if self.unit else math.exp(place))

    def clipped(self, value: float) -> float:
        value = min(max(value, float(self.domain.low)), float(self.domain.high))
        return round(value) if self.domain.integer else value

    def moved(self, value: float, step: float) -> float:
        """By a step on the stretched axis, with no rounding but that of one operation."""
        step = min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
        return value + math.expm1(step) * math.hypot(value, self.unit)


def time_scales(process: Process) -> tuple[float, float]:
    """The shortest and the longest time on which the wear acts."""
    rates = process.rates
    times = [law.mean for delayed in process.delayed for law in delayed.clock.laws if 0 < law.mean < math.inf]
    if len(rates.weights):
        outflow = np.bincount(rates.sources, rates.weights)
        with np.errstate(over="ignore"):
            stays = 1 / outflow[outflow > 0]
            slowest = 1 / float(rates.weights.min())
            times += [float(stays.min()), slowest, min(float(stays.sum()), _LONGEST_PASSAGE * slowest)]
    times = [min(max(time, TINY), HUGE) for time in times]
    return (min(times), max(times)) if times else (1.0, 1.0)


def integer_axis(key: str, domain: Domain) -> Axis:
    low, high = float(domain.low), float(domain.high)
    points = [
        np.linspace(low, high, _INTEGER_POINTS),
        low - 1 + np.geomspace(1, high - low + 1, _INTEGER_POINTS),
    ]
    return Axis(key, domain, np.unique(np.rint(np.concatenate(points))), 1.0)


def real_axes(process: Process, uses: Mapping[str, list[Use]], scales: tuple[float, float]) -> list[Axis]:
    axes = []
    of_times: dict[Domain, Floats] = {}  # the intervals of all states usually share one grid
    for key, own_uses in uses.items():
        domain = process.space.program.parameters[key].domain
        assert domain
        law_of = next((LawOfDecision(process, key, use) for use in own_uses if use.clock), None)
        value = process.values.parameter(key)
        size = 0.0 if isinstance(value, Law) else abs(float(value))
        is_the_time = law_of is not None and law_of.is_the_time
        if is_the_time:
            if domain not in of_times:
                of_times[domain] = _within(domain, _times(scales))
            points = of_times[domain]
        elif law_of and (grid := _time_grid(law_of, scales)) is not None:
            points = _within(domain, grid)
        else:
            size, points = _about(size, domain, scales)
        axes.append(Axis(key, domain, points, 0.0 if domain.low >= 0 else size or 1.0, is_the_time))
    return axes


def free_axes(values: Values, keys: Sequence[str], scales: tuple[float, float], times: Collection[str]) -> list[Axis]:
    """Where no states tell what each decision does. Those among `times` are taken for intervals or ages."""
    axes = []
    for key in keys:
        domain = values.parameters[key].domain
        assert domain
        size = abs(float(values.scalar(Term("parameter", "real", data=key))))
        size, points = (size, _within(domain, _times(scales))) if key in times else _about(size, domain, scales)
        axes.append(Axis(key, domain, points, 0.0 if domain.low >= 0 else size or 1.0, False))
    return axes


def _about(size: float, domain: Domain, scales: tuple[float, float]) -> tuple[float, Floats]:
    """The size of a decision that is no time, and points around it."""
    sizes = [x for x in (size, abs(float(domain.low)), abs(float(domain.high))) if 0 < x < math.inf]
    sizes = sizes or [*scales, 1 / scales[0], 1 / scales[1]]
    grid = _log_grid(min(sizes) / _AROUND, max(sizes) * _AROUND)
    return sizes[0], _within(domain, np.concatenate([-grid, [0], grid]))


def _within(domain: Domain, points: Floats) -> Floats:
    low, high = float(domain.low), float(domain.high)
    even = np.linspace(low, high, _LINEAR_POINTS).tolist() if high - low < math.inf else []
    return np.array(sorted({low, high, *(point for point in points.tolist() + even if low < point < high)}))


def _log_grid(low: float, high: float) -> Floats:
    low, high = (min(max(end, TINY), HUGE) for end in (low, high))
    first, last = math.log10(low), math.log10(high)
    count = min(math.ceil(_PER_DECADE * (last - first)), _MOST_CORE_POINTS) or 1
    core = 10 ** (first + (last - first) / count * np.arange(count + 1))
    return np.concatenate([low / _OUTER_DECADES[::-1], core, high * _OUTER_DECADES])


def _times(scales: tuple[float, float]) -> Floats:
    return _log_grid(scales[0] / _SHORTER, scales[1] * _LONGER)


def _time_grid(law_of: LawOfDecision, scales: tuple[float, float]) -> Floats | None:
    """The decisions whose mean times span the scales, if the mean is a power of the decision."""
    probe = math.sqrt(scales[0]) * math.sqrt(scales[1])
    means = [law.mean if (law := law_of(probe * factor)) else 0.0 for factor in (1, 2, 4)]
    if not all(0 < mean < math.inf for mean in means):
        return None
    power = math.log2(means[1] / means[0])
    if abs(power) < 0.2 or not math.isclose(math.log2(means[2] / means[1]), power, rel_tol=1e-6):
        return None
    with np.errstate(over="ignore", divide="ignore"):  # an infinite point lies outside every range
        return np.asarray(probe * (_times(scales) / means[0]) ** (1 / power))
