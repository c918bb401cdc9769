"""The best age of replacement for a whole fleet at once, by finding a root."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.laws.law import Floats
from smod.compiler.program import Program
from smod.solvers.numerics.accuracy import DIRECT_TOLERANCE

METHOD = "root finding"
ERROR = 1e-13

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *parts: functools.reduce(np.add, parts),
    "*": lambda *parts: functools.reduce(np.multiply, parts),
    "min": lambda *parts: functools.reduce(np.minimum, parts),
    "max": lambda *parts: functools.reduce(np.maximum, parts),
    "negate": np.negative,
    "/": lambda above, below: np.where(below == 0, np.nan, np.divide(above, below)),
    "^": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
}


class Ages(NamedTuple):
    ages: Floats  # inf for "never replace"; NaN for a row that must be solved on its own
    measures: Mapping[str, Floats]  # the long-run measures and the parts of the cost, at those ages


class _NotByColumnError(Exception):
    pass


def optimal_ages(
    program: Program, values: Values, columns: Mapping[str, Floats], key: str, tolerance: float | None = None
) -> Ages | None:
    """The best value of the decision `key` for each row, or None unless this is plain age replacement.

    `values` holds what all rows share, and `columns` maps parameter keys to equally long arrays. With no columns
    there is one row. Plain means one unit with a Weibull life, perfect repair, no durations, no discount,
    `replace at age KEY` and `minimize cost_rate`, with no constraint and no other free decision.
    """
    if not _is_plain(program, values, columns, key):
        return None
    (unit,) = program.components
    domain = program.parameters[key].domain
    assert domain
    written = [unit.life.arguments["shape"], unit.life.arguments["scale"], unit.repairs[0].cost]
    written += [unit.replacements[0].cost, *filter(None, [program.setup_cost])]
    if key in values.keys_read(*written):
        return None
    with np.errstate(all="ignore"):
        try:
            read = [_column(term, values, columns) for term in written]
        except _NotByColumnError:
            return None
        rows = np.zeros(len(next(iter(columns.values()), [0])))
        shape, scale, corrective, preventive, setup = (column + rows for column in [*read, 0.0][:5])
        planned = preventive + setup
        valid = (shape > 0.02) & (scale > 0) & (planned > 0) & (corrective > 0)
        valid &= np.isfinite(shape + scale + planned + corrective)
        pays = valid & (shape > 1) & (corrective > planned)
        ages = np.full(len(rows), math.inf)
        ages[pays] = scale[pays] * _root(shape[pays], (planned / (corrective - planned))[pays]) ** (1 / shape[pays])
        ages = np.clip(ages, float(domain.low), last := float(domain.high))
        best, at_last = _rates(shape, scale, ages), _rates(shape, scale, last + rows)
        cost, last_cost = (corrective * failing + planned * replacing for failing, replacing in (best, at_last))
        as_good = last_cost <= cost * (1 + (tolerance or DIRECT_TOLERANCE))
        failures, replacements = np.where(as_good, at_last, best)
        measures = {
            "availability": rows + 1,
            "unavailability": rows,
            "cost_rate": np.where(as_good, last_cost, cost),
            "failure_rate": failures,
            "preventive_rate": replacements,
            "corrective_rate": failures,
            "inspection_rate": rows,
            "mean_up_time": 1 / failures,
            "mean_down_time": rows,
            "mttf": 1 / failures,
            "cost(preventive)": preventive * replacements,
            "cost(corrective)": corrective * failures,
            "cost(service)": rows,
            "cost(setup)": setup * replacements,
        }
    return Ages(np.where(valid & np.isfinite(cost), np.where(as_good, last, ages), np.nan), measures)


def _is_plain(program: Program, values: Values, columns: Mapping[str, Floats], key: str) -> bool:
    goal, parameters = program.objective, program.parameters
    if len(program.components) != 1 or program.constraints or program.discount or values.has_laws:
        return False
    if not goal or goal.maximize or (goal.term.operation, goal.term.data) != ("measure", "cost_rate"):
        return False
    free = [p for p in parameters.values() if p.domain and not values.is_set(p.key) and p.key not in columns]
    if [p.key for p in free] != [key] or not (domain := free[0].domain) or domain.integer:
        return False
    shaping = values.keys_read(*(Term("parameter", "real", data=name) for name in program.folded))
    if not 0 <= domain.low <= domain.high or any(name in shaping or name not in parameters for name in columns):
        return False
    (unit,) = program.components
    if unit.services or len(unit.replacements) != 1 or len(unit.repairs) != 1 or unit.life.family != "weibull":
        return False
    (repair,), (line,) = unit.repairs, unit.replacements
    sure = repair.probability.is_constant and repair.probability.data == 1
    by_age = (line.trigger, line.values[0].operation, line.values[0].data) == ("age", "parameter", key)
    return sure and by_age and repair.effect == "perfect" and not (repair.duration or line.duration)


def _column(term: Term, values: Values, columns: Mapping[str, Floats]) -> Any:
    if not columns or values.keys_read(term).isdisjoint(columns):
        return float(values.scalar(term))
    if term.operation == "parameter":
        if term.data in columns:
            return np.asarray(columns[term.data], float)
        return _column(values.parameters[term.data].definition, values, columns)
    if term.operation not in _OPERATIONS:
        raise _NotByColumnError
    return _OPERATIONS[term.operation](*(_column(argument, values, columns) for argument in term.arguments))


def _rates(shape: Floats, scale: Floats, ages: Floats) -> tuple[Floats, Floats]:
    """Of failures and of planned replacements."""
    hazard = (ages / scale) ** shape
    length = np.where(hazard > 1e-17, scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, hazard), ages)
    return -np.expm1(-hazard) / length, np.exp(-hazard) / length


def _root(shape: Floats, ratio: Floats) -> Floats:
    """The cumulative hazard at which h(T) times the mean cycle, less F(T), equals the ratio of the costs.

    In logarithms that function is nearly straight, so Newton's method needs a few steps from its slope at 0.
    """
    power, whole = 1 - 1 / shape, special.gamma(1 / shape)
    hazard, moving = np.minimum(ratio / (shape - 1), 1e3), np.arange(len(shape))
    for _ in range(60):
        now = hazard[moving]
        product = now ** power[moving] * whole[moving] * special.gammainc(1 / shape[moving], now)
        gap = product + np.expm1(-now)
        step = np.log(ratio[moving] / gap) * gap / (power[moving] * product)
        hazard[moving] = now * np.exp(np.clip(step, -5, 5))
        # Beyond a hazard of 1000 no unit lives to be replaced.
        moving = moving[(np.abs(step) > 1e-7) & ((now < 1e3) | (step < 0))]
        if not len(moving):
            break
    return hazard
