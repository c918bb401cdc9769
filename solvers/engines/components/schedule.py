"""The planned work on a unit that no failure renews."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

from smod.compiler.laws.law import Law
from smod.solvers.engines.components import hazards
from smod.solvers.engines.components.units import Line, Unit
from smod.solvers.refusals import OutOfReachError
from smod.statelang.errors import NoAnswerError

SAME_INSTANT = 1e-12  # relative
_MOST_STRETCHES = 20_000
_LARGEST_DENOMINATOR = 100_000  # periods in no simpler ratio never meet
_NO_PATTERN = f"the planned work does not repeat within {_MOST_STRETCHES:,} stops"


class Stretch(NamedTuple):
    """A run from a virtual age of 0 to the next planned work."""

    start: float
    length: float
    factor: float  # on the hazard
    line: int | None  # the place of the work among the unit's lines; None if there is no more
    closes: bool  # whether everything is then as at time 0

    @property
    def end(self) -> float:
        return self.start + self.length


def is_calendar(line: Line) -> bool:
    return line.trigger == "every"


def ratio_of(time: float, base: float) -> Fraction | None:
    """None if their multiples never meet."""
    if not time / base < 1e15:
        return None
    ratio = Fraction(time / base).limit_denominator(_LARGEST_DENOMINATOR)
    return ratio if math.isclose(ratio, time / base, rel_tol=SAME_INSTANT / 100) else None


def stretches(unit: Unit, keep: Callable[[Line], bool] = lambda line: True) -> Iterator[Stretch]:
    """From new, under the lines that are kept. It ends only if the work does."""
    lines = {place: line for place, line in enumerate(unit.lines) if keep(line)}
    calendars = [place for place, line in lines.items() if is_calendar(line)]
    remembers = any(line.trigger in ("age", "after") for line in lines.values())
    done = dict.fromkeys(lines, 0)
    now, new, factor = 0.0, 0.0, 1.0
    for _ in range(_MOST_STRETCHES):
        due = {place: _due(line, done[place], now, new, factor, unit.life) for place, line in lines.items()}
        end = min(due.values(), default=math.inf)
        if end == math.inf:
            yield Stretch(now, math.inf, factor, None, False)
            return
        together = [place for place, time in due.items() if time <= end * (1 + SAME_INSTANT)]
        line = lines[together[0]]
        if line.trigger == "hazard" and end - now <= SAME_INSTANT * end:
            cause = f"services follow one another without end from time {end:.6g} on"
            raise NoAnswerError(cause, unit.span, "raise the hazard limit, or replace the unit before then")
        after = 1.0 if line.renews else factor * line.factor
        closes = after == 1 and (line.renews or not remembers) and all(place in together for place in calendars)
        yield Stretch(now, max(end - now, 0.0), factor, together[0], closes)
        for place in together:
            done[place] += 1
        now, factor = end, after
        if line.renews:
            new, done = end, {place: count if place in calendars else 0 for place, count in done.items()}
    raise OutOfReachError(_NO_PATTERN)


def _due(line: Line, done: int, now: float, new: float, factor: float, life: Law) -> float:
    if line.trigger == "every":
        return (done + 1) * line.value
    if line.trigger == "age":
        return new + line.value
    if line.trigger == "after":
        return new + math.fsum(line.values[: done + 1]) if done < len(line.values) else math.inf
    return now + hazards.age_at_rate(life, line.value / factor if factor else math.inf)


def pattern(unit: Unit, keep: Callable[[Line], bool] = lambda line: True) -> list[Stretch]:
    """The stretches that repeat for ever, or all of them if the last has no end."""
    periods = sorted(line.value for line in unit.lines if is_calendar(line) and keep(line))
    for period in periods[1:]:
        if not (ratio := ratio_of(period, periods[0])) or ratio.numerator > _MOST_STRETCHES:
            raise OutOfReachError(_NO_PATTERN)
    found = []
    for stretch in stretches(unit, keep):
        found.append(stretch)
        if stretch.closes:
            break
    return found


def until(unit: Unit, horizon: float, keep: Callable[[Line], bool] = lambda line: True) -> Iterator[Stretch]:
    """The stretches up to the first that ends after the horizon."""
    for stretch in stretches(unit, keep):
        yield stretch
        if stretch.end > horizon * (1 + SAME_INSTANT):
            return
