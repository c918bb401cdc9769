"""How often any planned work is done: the rate at which the set-up is paid."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from smod.compiler.laws.law import Floats
from smod.compiler.plant import Component
from smod.solvers.engines.components.counts.lifetimes import FADED
from smod.solvers.engines.components.schedule import ceaseless, discounted_time, is_calendar, pattern, ratio_of, until
from smod.solvers.engines.components.units import PLANNED
from smod.solvers.numerics.accuracy import SAME_INSTANT
from smod.solvers.refusals import OutOfReachError

_MOST_INSTANTS = 2_000_000
_AFTER_RENEWAL = "work that counts from a renewal may share its set-up with other work"


def stop_rate(units: Sequence[Component], rates: Sequence[Floats], discount: float) -> float:
    """Per unit of operating time. `rates` are those of the units, under the same discount."""
    busy = [(unit, own) for unit, own in zip(units, rates, strict=True) if unit.planned]
    if any(ceaseless(unit) is not None for unit, _ in busy):
        return math.inf
    if len(busy) == 1 and all(all(line.values) for line in busy[0][0].planned):
        return float(busy[0][1][PLANNED:].sum())
    periods: list[float] = []
    cycles = []
    alone = 0.0
    for unit, own in busy:
        periods += [line.value for line in unit.planned if is_calendar(line)]
        floating = [place for place, line in enumerate(unit.planned) if not is_calendar(line)]
        if floating and not unit.renews_at_random:
            cycles.append([stretch for stretch in pattern(unit) if stretch.line is not None and stretch.end])
        elif floating:
            # Work that counts from a failure meets no other. Work that counts from a common start may.
            if discount or len(floating) < len(unit.planned):
                raise OutOfReachError(_AFTER_RENEWAL)
            alone += float(own[PLANNED:].sum())
    if discount and any(cycle and not cycle[-1].closes for cycle in cycles):
        raise OutOfReachError("a list of services that never repeats may share its set-up with other work")
    cycles = [cycle for cycle in cycles if cycle and cycle[-1].closes]
    if all(len(cycle) == 1 for cycle in cycles):
        return alone + periodic_rate([*periods, *(cycle[0].end for cycle in cycles)], discount)
    instants = [*([period] for period in periods), *([stretch.end for stretch in cycle] for cycle in cycles)]
    return alone + _listed_rate(instants, discount)


def periodic_rate(periods: Iterable[float], discount: float = 0.0) -> float:
    """The rate of the instants that are a multiple of any of the periods."""
    return sum(
        _discounted(multiples, base * discount) * discount if discount else busy_share(multiples) / base
        for base, multiples in _families(periods)
    )


def busy_share(multiples: Iterable[int]) -> float:
    """The share of the multiples of a base period at which something is due."""
    return float(1 - _missed(_primitive(multiples)))


def with_multiple(signs: Mapping[int, int], multiple: int) -> dict[int, int]:
    """One step of inclusion and exclusion. The share of the stops is the sum of sign / number."""
    more = dict(signs)
    for number, sign in [(1, -1), *signs.items()]:
        common = math.lcm(number, multiple)
        more[common] = more.get(common, 0) - sign
    return {number: sign for number, sign in more.items() if sign}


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
        last = min(multiples) + FADED / decay
        signs = {common: sign for common, sign in with_multiple(signs, number).items() if common <= last}
        if len(signs) > _MOST_INSTANTS / 10:
            raise OutOfReachError("the periods meet in too many ways")
    return math.fsum(sign * math.exp(-common * decay) / -math.expm1(-common * decay) for common, sign in signs.items())


def _listed_rate(cycles: list[list[float]], discount: float) -> float:
    """Lists the instants of each family over its common period. A cycle ends with its last instant."""
    rate, left = 0.0, cycles
    for base, multiples in _families(cycle[-1] for cycle in cycles):
        members = [cycle for cycle in left if ratio_of(cycle[-1], base * multiples[0])]
        left = [cycle for cycle in left if cycle not in members]
        common = math.lcm(*multiples)
        if common * sum(map(len, members)) > _MOST_INSTANTS * multiples[0] or (discount and left):
            raise OutOfReachError("the stops of the units take too long to repeat")
        period = base * common
        each = [np.add.outer(cycle[-1] * np.arange(round(period / cycle[-1])), cycle).ravel() for cycle in members]
        times = _distinct(np.concatenate(each))
        rate += float(np.exp(-discount * times).sum()) / discounted_time(period, discount)
    return rate


def stops_until(units: Sequence[Component], times: Floats, discount: float) -> Floats:
    """The discounted number of instants with any planned work, up to each of the ascending times."""
    if any(unit.renews_at_random and not all(map(is_calendar, unit.planned)) for unit in units):
        raise OutOfReachError(_AFTER_RENEWAL)
    stops = _distinct([run.end for unit in units for run in until(unit, times[-1]) if run.line is not None])
    totals = np.append(0.0, np.exp(-discount * stops).cumsum())
    return np.asarray(totals[stops.searchsorted(times * (1 + SAME_INSTANT), "right")])


def _distinct(instants: Sequence[float] | Floats) -> Floats:
    """The positive ones, ascending."""
    times = np.sort(instants)
    return np.asarray(times[np.diff(times, prepend=0) > SAME_INSTANT * times])
