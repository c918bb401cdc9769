"""Integrates a rate that reads `age`. It may jump, and it may be singular at 0."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from smod.compiler.expressions import terms
from smod.compiler.expressions.arrays import Evaluator, Floats
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.statelang.errors import InputError, NoAnswerError
from smod.statelang.source import Span

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_AIM = 1e-14
_MOST_PANELS = 100_000


def at_ages(term: Term, ages: Floats, values: Values) -> Floats:
    return np.broadcast_to(Evaluator(lambda _: ages, ages.size, values).read(term), ages.shape).astype(float)


def edges(rates: list[Term], start: float, end: float, values: Values, span: Span) -> Floats:
    """The ends of panels on which the rates are smooth."""
    switches = _switches(rates)
    found = [np.array([start, end])]
    if start < end / 4:
        towards_zero = end * 0.25 ** np.arange(1, 61)
        found.append(towards_zero[towards_zero > start])
    ages = np.linspace(start, end, 513)[None]
    while switches and ages.size:
        if len(ages) > _MOST_PANELS / 4:
            raise NoAnswerError("the wear changes its pace too often in one mission", span, "give its average rate")
        changed = np.zeros((len(ages), ages.shape[1] - 1), bool)
        for switch in switches:
            sides = np.nan_to_num(at_ages(switch, ages.ravel(), values), nan=0.5).reshape(ages.shape)
            changed |= sides[:, 1:] != sides[:, :-1]
        lows, highs = ages[:, :-1][changed], ages[:, 1:][changed]
        narrow = highs - lows <= 1e-15 * end
        found.append(highs[narrow & (lows > start)])
        ages = np.linspace(lows[~narrow], highs[~narrow], 17, axis=1)
    return np.unique(np.concatenate(found))


def _switches(rates: list[Term]) -> list[Term]:
    """Terms that change their value where a rate jumps, and nowhere else."""
    found, waiting, seen = [], list(rates), set()
    while waiting:
        term = waiting.pop()
        if term.reads_state and term not in seen:
            seen.add(term)
            waiting += term.arguments
            if term.kind == "condition" or term.operation in ("floor", "ceil"):
                found.append(term)
            elif term.operation == "%":
                found.append(terms.make("floor", [terms.make("/", term.arguments)]))
            elif term.operation in ("min", "max", "abs"):
                found += [terms.make("==", [term, argument]) for argument in term.arguments]
    return found


def integral(rate: Term, ends: Floats, values: Values, subject: str, span: Span) -> tuple[float, float]:
    """The integral over the panels, and its relative error."""

    def gauss(lows: Floats, highs: Floats) -> Floats:
        halves = (highs - lows) / 2
        ages = ((lows + halves)[:, None] + halves[:, None] * _NODES).ravel()
        rates = at_ages(rate, ages, values)
        if (wrong := np.flatnonzero(~((rates >= 0) & (rates < math.inf)))).size:
            shown = "undefined" if np.isnan(rates[wrong[0]]) else f"{rates[wrong[0]]:.6g}"
            when = f" at age {ages[wrong[0]]:.6g}" if rate.reads_state else ""
            raise InputError(f"{subject} is {shown}{when}", rate.span or span, "it must be finite and at least 0")
        sums: Floats = rates.reshape(-1, len(_NODES)) @ _WEIGHTS * halves
        return sums

    head = 0.0
    if ends[0] == 0:
        # Next to 0 the rate is a power of the age, so panels that halve make a geometric series.
        near, far = gauss(ends[1] * np.array([0.25, 0.5]), ends[1] * np.array([0.5, 1]))
        if far and near >= far * (1 - 1e-9):
            fix = "near age 0 it must grow more slowly than 1 / age"
            raise InputError(f"{subject} adds up to infinity from age 0", rate.span or span, fix)
        head, ends = far / (1 - near / far) if far else 0.0, ends[1:]
    total, error = _refined(gauss, ends[:-1], ends[1:])
    return total + head, max(error / (total + head), _AIM) if total else _AIM


def _refined(gauss: Callable[[Floats, Floats], Floats], lows: Floats, highs: Floats) -> tuple[float, float]:
    total = error = 0.0
    whole = gauss(lows, highs)
    while len(lows):
        middles = (lows + highs) / 2
        left, right = gauss(lows, middles), gauss(middles, highs)
        change = np.abs(left + right - whole)
        done = (change <= _AIM * (total + whole.sum())) | (highs - lows < 1e-12 * highs) | (len(lows) > _MOST_PANELS)
        total, error = total + float((left + right)[done].sum()), error + float(change[done].sum())
        lows, highs = np.append(lows[~done], middles[~done]), np.append(middles[~done], highs[~done])
        whole = np.append(left[~done], right[~done])
    return total, error
