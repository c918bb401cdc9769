"""What can be said of a condition from the ranges of its variables, without exploring the states."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from smod.compiler.expressions import terms
from smod.compiler.expressions.arrays import Evaluator
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.program import Variable

_MOST_COMBINATIONS = 20_000  # so many are tried in about a millisecond
_MOST_AXES = 32  # of a numpy array


def holds_throughout(claim: Term, variables: Sequence[Variable], values: Values, given: Term = terms.TRUE) -> bool:
    """Whether the claim is true wherever `given` is. False also where there are too many cases to try."""
    if not claim.reads_state:
        return values.scalar(claim) is True
    for condition in (terms.make("or", [terms.make("not", [given]), claim]), claim):
        read = sorted(terms.read_by("variable", condition))
        sizes = [variables[number].size for number in read]
        if math.prod(sizes) <= _MOST_COMBINATIONS and len(sizes) <= _MOST_AXES:
            columns: dict[int, Any] = {}
            for number, digits in zip(read, np.indices(sizes), strict=True):
                variable = variables[number]
                columns[number] = digits.ravel() == 1 if variable.is_boolean else digits.ravel() + float(variable.low)
            return bool(Evaluator(columns.__getitem__, math.prod(sizes), values).holds(condition)[0].all())
    return False
