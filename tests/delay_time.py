"""The delay-time model by direct sums and scipy's laws: a defect appears, and becomes a failure unless it is found."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.stats

_STEPS = np.linspace(-3.6, 3.6, 181)
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))  # the tanh-sinh rule, which takes singular ends
_WEIGHTS = _NODES * _NODES[::-1] * np.pi * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0])


class Time(NamedTuple):
    """A law in smod's words, and as shares of fixed times and scipy laws."""

    text: str
    parts: list[tuple[float, Any]]

    def __repr__(self):
        return self.text

    @property
    def mean(self):
        return sum(share * (part if np.isscalar(part) else part.mean()) for share, part in self.parts)

    @property
    def marks(self):
        """Times between which the law is smooth."""
        found = [[part] if np.isscalar(part) else part.ppf([0, 0.01, 0.5, 0.99, 1]) for _, part in self.parts]
        return np.concatenate(found)

    def cdf(self, times):
        return sum(share * (times >= part if np.isscalar(part) else part.cdf(times)) for share, part in self.parts)

    def survival(self, times):
        return sum(share * (times < part if np.isscalar(part) else part.sf(times)) for share, part in self.parts)

    def expect(self, function, top, breaks=()):
        """The mean of a function that is smooth between the breaks, and taken as 0 beyond `top`."""
        total = 0.0
        for share, part in self.parts:
            if np.isscalar(part):
                total += share * function(np.array([part]))[0] if part <= top else 0.0
            else:
                ends = part.cdf(_ends([*breaks, *self.marks], top))
                total += share * integral(lambda chances, law=part: function(law.ppf(chances).clip(0, top)), ends)
        return total


def fixed(time):
    return Time(repr(time), [(1, time)])


def weibull(shape, scale):
    return Time(f"weibull(shape = {shape}, scale = {scale})", [(1, scipy.stats.weibull_min(shape, scale=scale))])


def gamma(shape, scale):
    return Time(f"gamma(shape = {shape}, scale = {scale})", [(1, scipy.stats.gamma(shape, scale=scale))])


def lognormal(median, sigma):
    return Time(f"lognormal(mu = log({median}), sigma = {sigma})", [(1, scipy.stats.lognorm(sigma, scale=median))])


def uniform(low, high):
    return Time(f"uniform(low = {low}, high = {high})", [(1, scipy.stats.uniform(low, high - low))])


def shifted(time, by):
    ((_, law),) = time.parts
    return Time(f"shifted(law = {time}, by = {by})", [(1, law.dist(*law.args, loc=by, **law.kwds))])


def mixture(share, first, second):
    parts = [(share, first.parts[0][1]), (1 - share, second.parts[0][1])]
    return Time(f"mixture(weights = [{share}, 1 - {share}], laws = [{first}, {second}])", parts)


def empirical(*times):
    return Time(f"empirical(times = {list(times)})", [(1 / len(times), time) for time in times])


def integral(function, ends):
    return sum((b - a) * function(a + (b - a) * _NODES) @ _WEIGHTS for a, b in itertools.pairwise(ends) if b > a)


def _ends(marks, top):
    return np.unique(np.clip([0, *marks, top], 0, top))


def _measures(up, fails, prevented, inspections, unit):
    down = unit * (40 * fails + 4 * prevented)
    return {
        "unavailability": down / (up + down),
        "failure_rate": fails / (up + down),
        "preventive_rate": prevented / (up + down),
        "cost_rate": (5000 * fails + 400 * prevented + 30 * inspections) / (up + down),
        "mttf": (up + 4 * unit * prevented) / fails if fails else math.inf,
    }


def _text(defect, delay, policy, unit):
    return f"""
        up sound, worn
        down failed
        sound -> worn after {defect}
        worn -> failed after {delay}
        {policy} {{ duration {4 * unit}; cost 400 }}
        corrective {{ duration {40 * unit}; cost 5000 }}
    """


def inspected(defect, delay, interval, unit=1):
    """The model and its measures under periodic inspection."""
    count = 8
    while defect.survival(count * interval) > 1e-15:
        count *= 2
    dates = interval * np.arange(1.0, count + 1)[:, None]
    before = defect.survival(dates - interval)

    def unseen(delays):
        """The chance that the defect appears at least so long before the next inspection."""
        return (before - defect.survival(dates - delays)).sum(axis=0)

    def seen(delays):
        return (defect.survival(dates - delays) - defect.survival(dates)).sum(axis=0)

    breaks = [-mark % interval for mark in defect.marks if mark < math.inf]
    fails = delay.expect(unseen, interval, breaks)
    prevented = delay.expect(seen, interval, breaks) + delay.survival(interval)
    up = defect.mean + integral(lambda t: unseen(t) * delay.survival(t), _ends([*breaks, *delay.marks], interval))
    inspections = defect.survival(dates).sum() + prevented
    policy = f"inspect every {interval} cost 30; preventive when worn"
    return _text(defect, delay, policy, unit), _measures(up, fails, prevented, inspections, unit)


def age_limited(defect, delay, age, unit=1):
    """The model and its measures under replacement at a fixed age."""
    breaks = age - defect.marks
    fails = delay.expect(lambda t: defect.cdf(age - t), age, breaks)
    prevented = delay.expect(lambda t: defect.survival(age - t), age, breaks) + delay.survival(age)
    up = integral(defect.survival, _ends(defect.marks, age))
    up += integral(lambda t: defect.cdf(age - t) * delay.survival(t), _ends([*breaks, *delay.marks], age))
    return _text(defect, delay, f"preventive at age {age}", unit), _measures(up, fails, prevented, 0, unit)
