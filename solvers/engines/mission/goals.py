"""The objective and the constraints, read on many plans at once."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions import terms
from smod.compiler.expressions.arrays import Floats, Mask, on_columns
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.program import Constraint
from smod.solvers.search.trials import measures_read

MEASURES = ("cost", "duration", "reliability")
_SUBJECT = "the constraint"
_BETTER = {"cost": 1, "duration": 1, "reliability": -1}  # the sign with which a sensible score follows each


class Request:
    """`score` is to be minimised. Without one, the whole cost-reliability front is wanted."""

    def __init__(self, score: Term | None, constraints: Sequence[Constraint], values: Values) -> None:
        self.score, self.constraints, self._values = score, constraints, values
        excesses = [terms.difference(c.smaller, c.larger) for c in constraints]
        roots = [*([score] if score else []), *excesses]
        trends = [(name, _trend(root, name, values).sign) for root in roots for name in MEASURES]
        self.reads_duration = "duration" in measures_read(*roots)
        # Dominance holds only in the measures of which a better value never harms.
        self.non_monotone = {name for name, sign in trends if sign not in (0, _BETTER[name])}
        self.limits = {"cost": math.inf, "duration": math.inf, "reliability": 0.0}
        for smaller, larger, *_ in constraints:
            if smaller.operation == "measure" and smaller.data != "reliability" and not measures_read(larger):
                self.limits[smaller.data] = min(self.limits[smaller.data], float(values.defined(larger, _SUBJECT)))
            elif larger.operation == "measure" and larger.data == "reliability" and not measures_read(smaller):
                self.limits[larger.data] = max(self.limits[larger.data], float(values.defined(smaller, _SUBJECT)))
        self.aim: str | None = None  # the measure that is the objective, if one is
        if score:
            inner, sign = (score.arguments[0], -1) if score.operation == "negate" else (score, 1)
            if inner.operation == "measure" and sign == _BETTER[inner.data]:
                self.aim = inner.data

    def read(self, term: Term, measures: Sequence[Floats]) -> Floats:
        """`measures` are in the order of `MEASURES`."""
        if not measures_read(term):
            self._values.defined(term, "this")
        return on_columns(term, self._values, dict(zip(MEASURES, measures, strict=True)))

    def met(self, measures: Sequence[Floats]) -> Mask:
        met = np.ones(len(measures[0]), bool)
        for smaller, larger, span, strict in self.constraints:
            met &= self.read(terms.make("<" if strict else "<=", [smaller, larger], span), measures) == 1
        return met

    def allows(self, measures: Sequence[float]) -> bool:
        return bool(self.met([np.array([value]) for value in measures])[0])


class _Trend(NamedTuple):
    sign: int | None  # of the change as one measure rises; None if it may be either
    positive: bool  # the term is never below 0


def _trend(term: Term, name: str, values: Values) -> _Trend:
    if not measures_read(term):
        return _Trend(0, values.scalar(term) >= 0)
    if term.operation == "measure":
        return _Trend(int(term.data == name), True)
    operation, arguments = term.operation, term.arguments
    if operation == "if" and not measures_read(arguments[0]):
        return _trend(arguments[1 if values.scalar(arguments[0]) else 2], name, values)
    parts = [_trend(argument, name, values) for argument in arguments]
    signs, positive = [part.sign for part in parts], all(part.positive for part in parts)
    if operation in ("+", "min", "max", "floor", "ceil", "sqrt", "exp", "log"):
        complement = operation == "+" and _is_unreliability(arguments, values)
        return _Trend(_joint(signs), operation != "log" and (positive or complement or operation == "exp"))
    if operation == "negate":
        return _Trend(_flipped(signs[0]), False)
    if operation in ("*", "/"):
        signs = [signs[0], _flipped(signs[1])] if operation == "/" else signs
        varying = [part for part, argument in zip(parts, arguments, strict=True) if measures_read(argument)]
        negatives = sum(not part.positive for part in parts) - sum(not part.positive for part in varying)
        linear = len(varying) == 1 and (operation == "*" or not measures_read(arguments[1]))
        if linear or all(part.positive for part in varying):
            return _Trend(_flipped(_joint(signs)) if negatives % 2 else _joint(signs), positive)
    if operation == "^" and parts[0].positive and not measures_read(arguments[1]):
        return _Trend(signs[0] if parts[1].positive else _flipped(signs[0]), True)
    return _Trend(0 if set(signs) == {0} else None, False)


def _is_unreliability(addends: Sequence[Term], values: Values) -> bool:
    first, last = addends[0], addends[-1]
    if len(addends) != 2 or measures_read(first) or last.operation != "negate":
        return False
    (negated,) = last.arguments
    return (negated.operation, negated.data) == ("measure", "reliability") and values.scalar(first) >= 1


def _flipped(sign: int | None) -> int | None:
    return None if sign is None else -sign


def _joint(signs: Sequence[int | None]) -> int | None:
    return functools.reduce(lambda one, other: other if one == 0 else one if other in (0, one) else None, signs)
