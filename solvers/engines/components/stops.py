"""How often any planned work is done: the rate at which the set-up is paid."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from smod.compiler.laws.law import Floats
from smod.solvers.engines.components.long_run import ceaseless
from smod.solvers.engines.components.schedule import SAME_INSTANT, Stretch, is_calendar, pattern, ratio_of
from smod.solvers.engines.components.units import PLANNED, Unit
from smod.solvers.refusals import OutOfReachError

_MOST_INSTANTS = 2_000_000


def stop_rate(units: Sequence[Unit], rates: Sequence[Floats], discount: float) -> float:
    """Per unit of operating time. `rates` are those of the units, under the same discount."""
    busy = [(unit, found) for unit, found in zip(units, rates, strict=True) if unit.lines]
    if any(ceaseless(unit) is not None for unit, _ in busy):
        return math.inf
    if len(busy) == 1 and all(all(line.values) for line in busy[0][0].lines):
        return float(busy[0][1][PLANNED:].sum())
    periods: list[float] = []
    cycles: list[list[Stretch]] = []
    alone = 0.0
    for unit, found in busy:
        periods += [line.value for line in unit.lines if is_calendar(line)]
        floating = [place for place, line in enumerate(unit.lines) if not is_calendar(line)]
        if floating and not unit.renews_at_random:
            cycles.append([stretch for stretch in pattern(unit) if stretch.line is not None and stretch.end])
        elif floating:
            # Work that counts from a failure meets no other. Work that counts from a common start may.
            if discount or len(floating) < len(unit.lines):
                raise OutOfReachError("work that counts from a renewal may share its set-up with other work")
            alone += float(found[PLANNED:].sum())
    if discount and any(cycle and not cycle[-1].closes for cycle in cycles):
        raise OutOfReachError("a list of services that never repeats may share its set-up with other work")
    cycles = [cycle for cycle in cycles if cycle and cycle[-1].closes]
    if all(len(cycle) == 1 for cycle in cycles):
        return alone + periodic_rate([*periods, *(cycle[0].end for cycle in cycles)], discount)
    instants = [*([period] for period in periods), *([stretch.end for stretch in cycle] for cycle in cycles)]
    return alone + _listed_rate(instants, discount)


def periodic_rate(periods: Iterable[float], discount: float = 0.0) -> float:
    """The rate of the instants that are a multiple of any of the periods."""
    found = 0.0
    for base, multiples in _families(periods):
        if discount:
            found += _discounted(multiples, base * discount) * discount
        else:
            found += float(1 - _missed(_primitive(multiples))) / base
    return found


def _families(periods: Iterable[float]) -> list[tuple[float, list[int]]]:
    """The periods that meet, as whole multiples of a base."""
    families: dict[float, list[Fraction]] = {}
    for period in sorted(set(periods)):
        for first, ratios in families.items():
            if ratio := ratio_of(period, first):
                ratios.append(ratio)
                break
        else:
            families[period] = [Fraction(1)]
    scales = {first: math.lcm(*(ratio.denominator for ratio in ratios)) for first, ratios in families.items()}
    return [(first / scales[first], [int(r * scales[first]) for r in ratios]) for first, ratios in families.items()]


def _primitive(numbers: Iterable[int]) -> tuple[int, ...]:
    kept: list[int] = []
    for number in sorted(set(numbers)):
        if all(number % smaller for smaller in kept):
            kept.append(number)
    return tuple(kept)


@functools.lru_cache(maxsize=100_000)
def _missed(numbers: tuple[int, ...]) -> Fraction:
    """The share of the integers that none of the numbers divides."""
    if not numbers or numbers[0] == 1:
        return Fraction(not numbers)
    *rest, last = numbers
    among_multiples = _primitive(number // math.gcd(number, last) for number in rest)
    return _missed(tuple(rest)) - _missed(among_multiples) / last


def _discounted(multiples: list[int], decay: float) -> float:
    """The sum of exp(-decay n) over the n that any multiple divides, by inclusion and exclusion."""
    signs: dict[int, int] = {}
    for number in _primitive(multiples):
        for common, sign in [(number, 1), *((math.lcm(number, other), -sign) for other, sign in signs.items())]:
            if sign and (common - min(multiples)) * decay < 45:
                signs[common] = signs.get(common, 0) + sign
        if len(signs) > _MOST_INSTANTS / 10:
            raise OutOfReachError("the periods meet in too many ways")
    return math.fsum(sign * math.exp(-common * decay) / -math.expm1(-common * decay) for common, sign in signs.items())


def _listed_rate(cycles: list[list[float]], discount: float) -> float:
    """Lists the instants of each family over its common period. A cycle ends with its last instant."""
    found, left = 0.0, cycles
    for base, multiples in _families(cycle[-1] for cycle in cycles):
        members = [cycle for cycle in left if ratio_of(cycle[-1], base * multiples[0])]
        left = [cycle for cycle in left if cycle not in members]
        common = math.lcm(*multiples)
        if common * sum(map(len, members)) > _MOST_INSTANTS * multiples[0] or (discount and left):
            raise OutOfReachError("the stops of the units take too long to repeat")
        period = base * common
        each = [np.add.outer(cycle[-1] * np.arange(round(period / cycle[-1])), cycle).ravel() for cycle in members]
        times = np.sort(np.concatenate(each))
        times = times[np.append(True, np.diff(times) > SAME_INSTANT * times[1:])]
        length = -math.expm1(-discount * period) / discount if discount else period
        found += float(np.exp(-discount * times).sum()) / length
    return found
