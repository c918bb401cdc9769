"""Builds any law of the language from the values of its arguments, and refuses those that give none."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from smod.compiler.laws.compound import mixed, shifted
from smod.compiler.laws.families import make_law
from smod.compiler.laws.law import Fixed, Floats, Law, LawError
from smod.compiler.laws.phase_type import PhaseType
from smod.statelang.errors import InputError
from smod.statelang.source import Span

SUM_TOLERANCE = 1e-9  # room for figures printed to ten digits
_ROUNDING = 1e-15
_Value = TypeVar("_Value")


def entries(arguments: Mapping[str, _Value], name: str) -> list[_Value]:
    """The entries of an argument that is a list, or of a matrix row by row."""
    return [value for key, value in arguments.items() if key.startswith(f"{name}[")]


def build(
    family: str, arguments: Mapping[str, float], parts: Sequence[Law], span: Span, where: Callable[[], str]
) -> Law:
    """`arguments` are the law's own, and `parts` the laws inside it. `where` ends the cause of an error."""
    try:
        if family not in COMPOUND:
            return make_law(family, arguments)
        for name, value in arguments.items():
            if not name.startswith("generator") and value < 0:
                raise LawError(name, "at least 0")
            if math.isinf(value) and not name.startswith(("by", "times")):
                raise LawError(name, "finite")
        return COMPOUND[family](arguments, parts)
    except LawError as error:
        subject = "a time" if family == "fixed" else f"{argument_text(error.argument)} of {family}"
        cause, fix = f"{subject} is {arguments[error.argument]:.12g}", f"it must be {error.demand}"
    except _NoLawError as error:
        cause, fix = error.args
    raise InputError(cause + where(), span, fix)


def argument_text(name: str) -> str:
    """An entry is named by its place, because the array that it came from may be numbered otherwise."""
    word, _, place = name.rstrip("]").partition("[")
    row, _, column = place.partition(",")
    if column:
        return f"row {row}, column {column} in '{word}'"
    return f"entry {place} in '{word}'" if place else f"'{word}'"


class _NoLawError(Exception):
    """The cause and the fix, where arguments are wrong together."""


def _probabilities(arguments: Mapping[str, float], name: str, family: str) -> list[float]:
    found = entries(arguments, name)
    if abs(sum(found) - 1) > SUM_TOLERANCE:
        cause = f"'{name}' of {family} sums to {sum(found):.10g}, not 1"
        raise _NoLawError(cause, "give probabilities, as in [p, 1 - p]")
    return found


def _mixture(arguments: Mapping[str, float], parts: Sequence[Law]) -> Law:
    return _finite(mixed(zip(_probabilities(arguments, "weights", "mixture"), parts, strict=True)), "mixture")


def _finite(law: Law, family: str) -> Law:
    """Times that are all infinite are the fixed time "never", which an optimum may reach."""
    if law.mean == math.inf and not isinstance(law, Fixed):
        fix = "for an event that may never come, branch to a state in which its clock does not run"
        raise _NoLawError(f"{family} has an infinite time among finite ones", fix)
    return law


def _empirical(arguments: Mapping[str, float], parts: Sequence[Law]) -> Law:
    times = entries(arguments, "times")
    weights = entries(arguments, "weights") or [1.0] * len(times)
    if not 0 < sum(weights) < math.inf:
        raise _NoLawError(f"'weights' of empirical sums to {sum(weights):g}", "give counts or shares of the times")
    return _finite(mixed(zip(weights, map(Fixed, times), strict=True)), "empirical")


def _phase_type(arguments: Mapping[str, float], parts: Sequence[Law]) -> Law:
    initial = np.array(_probabilities(arguments, "initial", "phase_type"))
    generator = np.reshape(entries(arguments, "generator"), (len(initial), -1))
    diagonal = np.diag(generator)
    rates = generator - np.diag(diagonal)
    for row, column in np.argwhere((rates < 0) | (np.abs(generator) > 1e300))[:1] + 1:
        raise LawError(f"generator[{row},{column}]", "at least -1e300" if row == column else "a rate from 0 to 1e300")
    exits = np.array([-math.fsum(row) for row in generator.tolist()])
    for row in np.flatnonzero(exits < -SUM_TOLERANCE * np.abs(diagonal))[:1]:
        cause = f"row {row + 1} in 'generator' of phase_type sums to {-exits[row]:.10g}, above 0"
        raise _NoLawError(cause, "the diagonal entry is minus the total rate out of the phase, the end included")
    exits[exits <= _ROUNDING * np.abs(diagonal)] = 0
    reached = _closure(initial > 0, rates)
    for row in np.flatnonzero(reached & ~_closure(exits > 0, rates.T))[:1]:
        fix = "a phase ends the time at the rate by which its row sums below 0; give no row for the end itself"
        raise _NoLawError(f"phase_type never ends once it is in phase {row + 1}", fix)
    if reached.sum() == 1:
        return make_law("exponential", {"rate": exits[reached].item()})
    speeds = np.append(rates[reached], exits[reached])
    if speeds.max() / 1e100 > speeds[speeds > 0].min():
        raise _NoLawError("the rates of phase_type differ by more than a factor of 1e100", "drop the fastest phases")
    law = PhaseType(initial[reached] / initial.sum(), rates[np.ix_(reached, reached)], exits[reached])
    if not law.mean < 1e300:
        raise _NoLawError("the mean of phase_type is beyond the limit of 1e300", "raise its rates")
    return law


def _closure(marked: Any, rates: Floats) -> Any:
    for _ in range(len(rates)):
        marked = marked | (rates[marked] > 0).any(axis=0)
    return marked


COMPOUND: dict[str, Callable[[Mapping[str, float], Sequence[Law]], Law]] = {
    "mixture": _mixture,
    "shifted": lambda arguments, parts: shifted(parts[0], arguments["by"]),
    "phase_type": _phase_type,
    "empirical": _empirical,
}
