"""A law as weighted times: Gauss-Legendre panels in the logarithm of each tail's probability.

Integrating over probability needs no density, so one that is singular does no harm, and the far
tails, which decide tiny answers, get panels of their own.
"""

import functools
import math

import numpy as np

from smod.compiler.expressions.arrays import Floats, Mask
from smod.compiler.laws.law import Law
from smod.solvers.numerics.accuracy import ROUNDING
from smod.solvers.numerics.quadrature import Rule, gauss_rule, panels

_ORDER = 12  # right to rounding on the panels of `_log_tails` and `_resolution`
_MOST_PANELS = 2000
_LONGEST = 1e290  # a time, or a number of jumps, that can still be summed
_NO_BREAKS = np.empty(0)


@functools.cache
def _log_tails() -> Floats:
    """The first edges of the panels, from a probability of 1/2 down to 1e-260."""
    depths = [math.log(2), 1.2, 2.0]
    while depths[-1] < 600:
        depths.append(depths[-1] + min(0.75 * depths[-1], 2 * math.sqrt(depths[-1])))
    return -np.array(depths)


def rule(law: Law, rate: float, depth: int, negligible: float = 0.0, breaks: Floats = _NO_BREAKS) -> Rule:
    """A rule for the transition probabilities of a chain with `depth` states and rates up to `rate`, which may be 0.

    E[f(T)] is the integral of f(Q(exp(x))) exp(x) dx over each tail, where Q is that tail's quantile function.
    The tails are cut where their probability falls below `negligible`, and the error is how far that and the panels
    miss the law's mean. With `breaks`, f may be rough at those times, and may live in the lower tail alone.
    """
    if law.is_fixed:
        return Rule(np.array([law.mean]), np.ones(1), 0.0)
    if isinstance(law, Winner):
        race = _race_rule(law.winner, law.rivals, rate or 1 / law.mean, depth, negligible * law.chance, breaks)
        return race._replace(weights=race.weights / race.weights.sum())
    if len(components := law.components()) == 1:
        return _continuous_rule(law, rate or 1 / law.mean, depth, negligible, breaks)
    rules = [rule(part, rate, depth, negligible, breaks) for _, part in components]
    times = np.concatenate([part.times for part in rules])
    weights = np.concatenate([share * part.weights for (share, _), part in zip(components, rules, strict=True)])
    order = times.argsort()
    return Rule(times[order], weights[order], max(part.error for part in rules))


class Winner(Law):
    """The time of a continuous law, given that it ends before its rivals. Its quantiles are only upper bounds."""

    def __init__(self, winner: Law, rivals: tuple[Law, ...]) -> None:
        self.winner, self.rivals = winner, rivals
        race = _race_rule(winner, rivals, 1 / winner.mean, 1, 0.0, _NO_BREAKS)
        self.chance = float(race.weights.sum())
        mean = float(race.times @ race.weights) / self.chance if self.chance else 0.0
        super().__init__(mean, f"{winner} before {', '.join(map(repr, rivals))}", winner, rivals)
        self.support = winner.support[0], min(law.support[1] for law in racers(self))
        self.tail_index = sum(law.tail_index for law in racers(self))

    def breakpoints(self) -> list[float]:
        return sorted({time for law in racers(self) for time in law.breakpoints()})

    def quantile(self, lower_tail: Floats) -> Floats:
        return self.upper_quantile(1 - lower_tail)

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        return functools.reduce(np.minimum, (law.upper_quantile(upper_tail * self.chance) for law in racers(self)))


def racers(law: Law) -> tuple[Law, ...]:
    """The laws behind a clock: the winner and then its rivals, or the law alone."""
    return (law.winner, *law.rivals) if isinstance(law, Winner) else (law,)


def time_beyond(law: Law, upper_tail: float) -> float:
    return float(law.upper_quantile(np.array([upper_tail]))[0])


def _race_rule(
    winner: Law, rivals: tuple[Law, ...], rate: float, depth: int, negligible: float, breaks: Floats
) -> Rule:
    """The winner's rule, with each weight times the chance that no rival has ended by then."""
    tails = np.exp(_log_tails())
    with np.errstate(all="ignore"):
        parts = [part for rival in rivals for _, part in rival.components()]
        marks = np.concatenate([np.append(part.quantile(tails), part.upper_quantile(tails)) for part in parts])
        marks = np.append(marks, breaks)
        own = _continuous_rule(winner, rate, depth, negligible, marks[marks > 0])
        weights = math.prod((rival.survival(own.times) for rival in rivals), start=own.weights)
    return Rule(own.times[weights > 0], weights[weights > 0], own.error)


def _continuous_rule(law: Law, rate: float, depth: int, negligible: float, breaks: Floats) -> Rule:
    logs = _log_tails()
    with np.errstate(all="ignore"):
        lower, upper = law.quantile(np.exp(logs)), law.upper_quantile(np.exp(logs))
        # No probability grows faster than t ** depth, and none changes much while rate * t is small.
        # Terms some 40 powers of e below the largest are lost in its rounding.
        weighed = logs + (depth + 1) * np.log(upper / upper[0])
        settled = (weighed < np.maximum.accumulate(weighed) - 40) | (np.exp(logs) < negligible)
        last_upper = _first(settled, np.isfinite(upper) & (upper < _LONGEST / max(rate, 1)))
        plateau = logs[_first(rate * (lower - lower[np.isfinite(lower)].min()) < 1, np.isfinite(lower))]
        last_lower = _first((logs < plateau - 38) | (np.exp(logs) < negligible), np.isfinite(lower))
        if len(breaks):
            last_lower = _first(np.exp(logs) < negligible, np.isfinite(lower))
        marks = _resolution(max(float(lower[last_lower]), 0.0), float(upper[last_upper]), rate, depth)
        marks = np.append(marks, breaks)
        halves = [
            _tail(law, False, logs[: last_lower + 1], np.log(law.cdf(marks))),
            _tail(law, True, logs[: last_upper + 1], np.log(law.survival(marks))),
        ]
    times, weights = (np.concatenate([half[part] for half in halves]) for part in (0, 1))
    order = times.argsort()
    missed = abs(float(times @ weights) / law.mean - 1) if law.mean > 0 else 0.0
    return Rule(times[order], weights[order], max(missed, ROUNDING))


def _first(wanted: Mask, valid: Mask) -> int:
    """The first place where `wanted` holds, or the last of the valid places that lead."""
    last = len(valid) - 1 if valid.all() else max(int(valid.argmin()) - 1, 0)
    return min(int(wanted.argmax()), last) if wanted.any() else last


def _resolution(low: float, high: float, rate: float, depth: int) -> Floats:
    """Times between which a transition probability is as smooth as a polynomial."""
    marks: list[float] = []
    time = max(low, 0.01 / rate)
    while time < high and len(marks) < _MOST_PANELS:
        marks.append(time)
        time *= 1 + min(1.0, 3 / math.sqrt(min(rate * time, depth)))
    return np.array(marks)


def _tail(law: Law, upper: bool, logs: Floats, marks: Floats) -> tuple[Floats, Floats]:
    quantile = law.upper_quantile if upper else law.quantile
    edges = np.unique(np.concatenate([logs, marks[(marks > logs[-1]) & (marks < logs[0])]]))

    def share_of_mean(places: Floats) -> Floats:
        return np.asarray(np.maximum(quantile(np.exp(places)), 0) * np.exp(places))

    if not law.smooth:  # the panels close in on each kink of the quantile function
        edges = panels(share_of_mean, edges, tolerance=ROUNDING, order=_ORDER, scale=law.mean, most=_MOST_PANELS).edges
    places, weights = gauss_rule(edges, _ORDER)
    tails = np.exp(np.append(places, logs[-1]))  # the last stands for all that is cut off
    return np.maximum(quantile(tails), 0), tails * np.append(weights, 1)
