"""Explains what is wrong in one state."""

import math
from typing import Any

import numpy as np

from smod.compiler.expressions import scalars
from smod.compiler.expressions.arrays import Indices, snapped
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.program import Branch
from smod.compiler.space.encoding import Encoding, Keys
from smod.statelang import limits
from smod.statelang.errors import InputError
from smod.statelang.source import Span

LARGEST = float(limits.LARGEST_NUMBER)
Positions = tuple[Encoding, Keys, Values, Indices]  # some states of a batch, with what it takes to read terms there
_LONGEST_STATE = 300  # characters in a message


def in_state(encoding: Encoding, key: Keys) -> str:
    text = encoding.describe(key)
    text = text if len(text) <= _LONGEST_STATE else text[:_LONGEST_STATE] + "..."
    return f"in state ({text})" if encoding.is_discrete else f"at {text}"


def check_range(
    amounts: Any, term: Term, subject: str, span: Span | None, least: float, most: float, at: Positions
) -> None:
    """Refuses the first amount out of range. The amounts are the term's values at the positions, or one for all."""
    if not amounts.size:
        return
    low, high = (amounts.min(), amounts.max()) if amounts.ndim else (amounts, amounts)
    if not least <= low <= high <= most:
        encoding, keys, values, positions = at
        first = int(np.argmin((amounts >= least) & (amounts <= most)))
        raise out_of_range(term, float(amounts.flat[first]), subject, span, encoding, keys[:, positions[first]], values)


def out_of_range(
    term: Term, value: float, subject: str, span: Span | None, encoding: Encoding, key: Keys, values: Values
) -> InputError:
    """The error for an amount that is undefined, negative or too large."""
    bound, where = encoding.bind(term, key), in_state(encoding, key)
    if math.isnan(value) and math.isnan(values.scalar(bound)):
        return values.undefined(bound, f"{subject} is undefined {where}")
    fix = "it must be finite" if abs(value) > LARGEST else "it cannot be negative"
    if term.operation == "parameter":
        fix += f"; check the value of '{term.data}'"
    elif term.reads_state and term.operation != "select":
        fix += "; correct it, or leave that state out with a condition"
    if subject == "the rate" and value > 0:
        fix = "for a change that takes no time write 'immediately'"
    elif subject == "the probability":
        fix = "a probability lies between 0 and 1"
    if not term.span and term.operation == "+":  # it adds up several lines
        span = max(term.arguments, key=lambda part: abs(float(values.scalar(encoding.bind(part, key))))).span or span
    written = bound.span if term.operation == "select" and bound.is_constant else None
    place = written or (term.span if term.operation != "parameter" else None) or span
    return InputError(f"{subject} is {scalars.show(value)} {where}", place, fix)


def explain(culprit: Term | Branch, encoding: Encoding, key: Keys, values: Values) -> InputError:
    where = in_state(encoding, key)
    if isinstance(culprit, Term):
        return values.undefined(encoding.bind(culprit, key), f"a condition is undefined {where}")
    defined = encoding.bind(culprit.defined, key)
    if math.isnan(values.scalar(defined)):
        return values.undefined(defined, f"this update names no element {where}")
    for number, term, span in culprit.assignments:
        variable, bound = encoding.variables[number], encoding.bind(term, key)
        value = values.scalar(bound)
        if value != value:
            return values.undefined(bound, f"the new value of '{variable.name}' is undefined {where}")
        cause = f"this sets '{variable.name}' to {scalars.show(value)} {where}"
        if not variable.low <= value <= variable.high:
            bound_text = f"< {variable.high}" if value > variable.high else f"> {variable.low}"
            fix = f"add a guard such as '{variable.name} {bound_text}', or widen the range"
            return InputError(f"{cause}, outside its range {variable.low}..{variable.high}", span, fix)
        if snapped(float(value)) % 1:
            return InputError(f"{cause}, which is not a whole number", span, "round it with floor() or ceil()")
    cause = f"two updates name the same element {where}"
    return InputError(cause, culprit.span, "guard the transition against that case")
