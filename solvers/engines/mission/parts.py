"""What each action on each part costs, how long it takes, and the part's chance to last the mission."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from smod.compiler.components import Action, Mission, Part, Structure
from smod.compiler.expressions import scalars
from smod.compiler.expressions.arrays import Floats
from smod.compiler.expressions.law_terms import law_of
from smod.compiler.expressions.scalars import Scalar
from smod.compiler.expressions.terms import Term
from smod.compiler.expressions.values import Values
from smod.compiler.laws.law import Fixed, Law
from smod.solvers.engines.mission import accrual
from smod.statelang.errors import InputError, NoAnswerError
from smod.statelang.source import Span

_ROUNDING = 1e-15


class Options(NamedTuple):
    """For one part: no action, then each of its actions. Costs and durations are counted in ticks."""

    costs: Floats
    durations: Floats
    reliabilities: Floats


class System(NamedTuple):
    mission: Mission
    options: tuple[Options, ...]
    cost_ticks: float  # to one unit; whole numbers of ticks add up without rounding
    duration_ticks: float
    spare: tuple[int, ...]  # the parts that the structure leaves out
    error: float
    notes: tuple[str, ...]


def read_system(mission: Mission, values: Values) -> System:
    length = float(_number(mission.length, values, "the length of the mission", mission.span))
    used = _places(mission)
    costs, durations, chances, error = [], [], [], 0.0
    notes: dict[str, None] = {}
    for part in mission.parts:
        actions = part.actions
        costs.append([0, *(_number(a.cost, values, f"the cost of '{a.name}'", a.span) for a in actions)])
        times = [_duration(action, values) for action in actions]
        durations.append([0, *(time for time, _ in times)])
        if any(random for _, random in times):
            notes["A random duration counts through its mean."] = None
        found = _chances(part, length, values)
        chances.append(np.array([chance for chance, _ in found]))
        error += max(doubt for _, doubt in found)
    spare = tuple(place for place in range(len(mission.parts)) if place not in used)
    if spare:
        names = ", ".join(mission.parts[place].name for place in spare)
        notes[
            f"The structure leaves out {names}, so the mission does not depend on {'them' if spare[1:] else 'it'}."
        ] = None
    (cost_rows, cost_ticks), (duration_rows, duration_ticks) = _in_ticks(costs), _in_ticks(durations)
    options = tuple(map(Options, cost_rows, duration_rows, chances))
    return System(mission, options, cost_ticks, duration_ticks, spare, error, tuple(notes))


def _places(mission: Mission) -> set[int]:
    def within(structure: Structure) -> Iterator[tuple[int, Span]]:
        for member in structure.members:
            yield from within(member) if isinstance(member, Structure) else [(member, structure.span)]

    found = set()
    for place, span in within(mission.structure):
        if place in found:
            cause = (
                f"'{mission.parts[place].name}' is in the structure twice, so its branches do not fail independently"
            )
            fix = "name each part once: parallel(series(a, b), series(a, c)) is series(a, parallel(b, c))"
            raise NoAnswerError(cause, span, fix)
        found.add(place)
    return found


def _number(term: Term, values: Values, subject: str, span: Span, highest: float | None = None) -> Scalar:
    if term.reads_state:
        raise InputError(f"{subject} reads 'age'", term.span or span, "only a gamma process can read it")
    value = values.defined(term, subject)
    if not (0 <= value < math.inf if highest is None else 0 <= value <= highest):
        fix = "finite and at least 0" if highest is None else "from 0 to 1" if highest == 1 else "at least 0"
        raise InputError(f"{subject} is {scalars.show(value)}", span, f"it must be {fix}")
    return value


def _duration(action: Action, values: Values) -> tuple[Scalar, bool]:
    """The mean, and whether the time is random."""
    subject = f"the duration of '{action.name}'"
    if not action.duration:
        return 0, False

    def read(term: Term) -> Scalar | Law:
        if term.operation == "parameter" and isinstance(given := values.parameter(term.data), Law):
            return given
        return _number(term, values, subject, action.span) if term.reads_state else values.defined(term, subject)

    law = law_of(action.duration, read)
    if not law.mean < math.inf:
        raise InputError(f"{subject} is infinite", action.span, "give a finite time, or remove the action")
    written = read(action.duration.arguments["time"]) if action.duration.family == "fixed" else law
    return law.mean if isinstance(written, Law) else written, not isinstance(law, Fixed)


def _in_ticks(rows: list[list[Scalar]]) -> tuple[list[Floats], float]:
    exact = [[Fraction(f"{v:.15g}") if isinstance(v, float) else Fraction(v) for v in row] for row in rows]
    ticks = math.lcm(*(value.denominator for row in exact for value in row))
    if max(sum(map(max, exact)), 1) * ticks > 2**53:
        return [np.array(row, float) for row in rows], 1.0
    return [np.array([value * ticks for value in row], float) for row in exact], float(ticks)


def _chances(part: Part, length: float, values: Values) -> list[tuple[float, float]]:
    """With no action and after each: the probability to stay below the limit, and its relative error."""
    limit = _number(part.fails_at, values, f"the wear at which '{part.name}' fails", part.span, math.inf)
    level = _number(part.level, values, f"the level of '{part.name}'", part.span)
    age = float(_number(part.age, values, f"the age of '{part.name}'", part.span))
    shares = [1, *(_number(a.keeps, values, f"the share that '{a.name}' keeps", a.span, 1) for a in part.actions)]
    growth = {start: _growth(part, start, length, values) for start in {age if share else 0.0 for share in shares}}
    return [_below(float(limit - share * level), *growth[age if share else 0.0]) for share in shares]


def _growth(part: Part, age: float, length: float, values: Values) -> tuple[float, float, float]:
    """The mean of the wear added by the mission, its scale, and the relative error of the mean."""
    if age + length == age:
        return 0.0, 0.0, 0.0
    arguments, span = part.wear.arguments, part.wear.span
    ends = accrual.edges(list(arguments.values()), age, age + length, values, span)
    totals, errors = {}, {}
    for name, term in arguments.items():
        totals[name], errors[name] = accrual.integral(term, ends, values, f"the {name} of the wear", span)
    ages = (ends[:-1, None] + np.diff(ends)[:, None] * np.array([0.11, 0.47, 0.83])).ravel()
    rates = {name: accrual.at_ages(term, ages, values) for name, term in arguments.items()}
    if "shape" in arguments:
        scales = rates["scale"][rates["shape"] > 0]
    elif np.any((rates["mean"] == 0) & (rates["variance"] > 0)):
        raise InputError("the wear has a variance where its mean is 0", span, "wear never falls: make both 0")
    else:
        scales = rates["variance"][rates["mean"] > 0] / rates["mean"][rates["mean"] > 0]
    if scales.size and np.ptp(scales) > 1e-9 * scales.max():
        fix = "let the shape alone read 'age', or keep the variance in proportion to the mean"
        raise NoAnswerError("the scale of the wear changes during the mission", span, fix)
    scale = float(scales[-1]) if scales.size else 0.0
    return totals["shape"] * scale if "shape" in totals else totals["mean"], scale, max(errors.values())


def _below(margin: float, mean: float, scale: float, error: float) -> tuple[float, float]:
    from scipy.special import gammainc

    if margin <= 0 or not mean or not scale:
        return float(mean < margin), 0.0
    chance, shifted = (float(gammainc(mean / scale * factor, margin / scale)) for factor in (1, 1 + error))
    return chance, abs(shifted / chance - 1) + _ROUNDING if chance else 0.0
