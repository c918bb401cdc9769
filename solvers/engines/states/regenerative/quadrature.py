"""A law as weighted times: Gauss-Legendre panels in the logarithm of each tail's probability.

Integrating over probability needs no density, so one that is singular does no harm, and the far
tails, which decide tiny answers, get panels of their own.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats
from smod.compiler.laws.law import Fixed, Law

_ORDER = 12
_MOST_PANELS = 2000


class Rule(NamedTuple):
    times: Floats
    weights: Floats
    error: float


@functools.cache
def _legendre() -> tuple[Floats, Floats]:
    from numpy.polynomial.legendre import leggauss

    nodes, weights = leggauss(_ORDER)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def _log_tails() -> Floats:
    depths = [math.log(2), 1.2, 2.0]
    while depths[-1] < 600:
        depths.append(depths[-1] + min(0.75 * depths[-1], 2 * math.sqrt(depths[-1])))
    return -np.array(depths)


def rule(law: Law, rate: float, depth: int, negligible: float = 0.0) -> Rule:
    """A rule for the transition probabilities of a chain with `depth` states and rates up to `rate`.

    The upper tail is cut where its probability falls below `negligible`.
    """
    if isinstance(law, Fixed):
        return Rule(np.array([law.mean]), np.ones(1), 0.0)
    if isinstance(law, Winner):
        found = race_rule(law.winner, law.rivals, rate, depth, negligible * law.chance)
        return found._replace(weights=found.weights / found.weights.sum())
    if len(components := law.components()) == 1:
        return continuous_rule(law, rate, depth, negligible, np.empty(0))
    rules = [rule(part, rate, depth, negligible) for _, part in components]
    times = np.concatenate([part.times for part in rules])
    weights = np.concatenate([share * part.weights for (share, _), part in zip(components, rules, strict=True)])
    order = times.argsort()
    return Rule(times[order], weights[order], max(part.error for part in rules))


class Winner(Law):
    """The time of a continuous law, given that it ends before its rivals. Its quantiles are only upper bounds."""

    def __init__(self, winner: Law, rivals: tuple[Law, ...]) -> None:
        self.winner, self.rivals = winner, rivals
        found = race_rule(winner, rivals, 1 / winner.mean, 1, 0.0)
        self.chance = float(found.weights.sum())
        mean = float(found.times @ found.weights) / self.chance if self.chance else 0.0
        super().__init__(mean, f"{winner} before {', '.join(map(repr, rivals))}", winner, rivals)

    def quantile(self, lower_tail: Floats) -> Floats:
        return self.upper_quantile(1 - lower_tail)

    def upper_quantile(self, upper_tail: Floats) -> Floats:
        bounds = (law.upper_quantile(upper_tail * self.chance) for law in (self.winner, *self.rivals))
        return functools.reduce(np.minimum, bounds)


def race_rule(
    winner: Law, rivals: tuple[Law, ...], rate: float, depth: int, negligible: float, breaks: Floats | None = None
) -> Rule:
    """The winner's rule, with each weight times the chance that no rival has ended by then."""
    tails = np.exp(_log_tails())
    with np.errstate(all="ignore"):
        parts = [part for rival in rivals for _, part in rival.components()]
        marks = np.concatenate([np.append(part.quantile(tails), part.upper_quantile(tails)) for part in parts])
        marks = marks if breaks is None else np.append(marks, breaks)
        found = continuous_rule(winner, rate, depth, negligible, marks[marks > 0])
        weights = math.prod((rival.survival(found.times) for rival in rivals), start=found.weights)
    return Rule(found.times[weights > 0], weights[weights > 0], found.error)


def continuous_rule(law: Law, rate: float, depth: int, negligible: float, breaks: Floats) -> Rule:
    """With `breaks`, the integrand may be rough there, and may live in the lower tail alone."""
    logs = _log_tails()
    with np.errstate(all="ignore"):
        lower, upper = law.quantile(np.exp(logs)), law.upper_quantile(np.exp(logs))
        # No probability grows faster than t ** depth, and none changes much while rate * t is small.
        weighed = logs + (depth + 1) * np.log(upper / upper[0])
        settled = (weighed < np.maximum.accumulate(weighed) - 40) | (np.exp(logs) < negligible)
        last_upper = _first(settled, np.isfinite(upper) & (upper < 1e290 / max(rate, 1)))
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
    return Rule(times[order], weights[order], max(missed, 1e-14))


def _first(wanted: np.ndarray, valid: np.ndarray) -> int:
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
    nodes, weights = _legendre()

    def panels(starts: Floats, widths: Floats) -> tuple[Floats, Floats]:
        tails = np.exp(starts[:, None] + widths[:, None] * nodes)
        return np.maximum(quantile(tails), 0), tails * widths[:, None] * weights

    ends = np.unique(np.concatenate([logs, marks[(marks > logs[-1]) & (marks < logs[0])]]))
    starts, widths = ends[:-1], np.diff(ends)
    times, masses = panels(starts, widths)
    found = [(np.maximum(quantile(np.exp(logs[-1:])), 0), np.exp(logs[-1:]))]
    # A quantile function with a kink is followed by halving the panels that it does not fit.
    while not law.smooth and 0 < len(starts) < _MOST_PANELS:
        starts, widths = np.concatenate([starts, starts + widths / 2]), np.tile(widths / 2, 2)
        coarse = (times * masses).sum(axis=1)
        times, masses = panels(starts, widths)
        gap = np.abs((times * masses).sum(axis=1).reshape(2, -1).sum(axis=0) - coarse)
        rough = np.tile(gap > 1e-14 * law.mean, 2) & (widths > 1e-12)
        found.append((times[~rough].ravel(), masses[~rough].ravel()))
        starts, widths, times, masses = starts[rough], widths[rough], times[rough], masses[rough]
    found.append((times.ravel(), masses.ravel()))
    return np.concatenate([part[0] for part in found]), np.concatenate([part[1] for part in found])
