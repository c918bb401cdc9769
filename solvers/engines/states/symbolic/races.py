"""Races between clocks, over symbols: closed if all but one are Erlang, else in named chances and means."""

import math
from collections.abc import Sequence
from typing import Any

from smod.compiler.exact.field import Field, Ratio
from smod.compiler.exact.laws import ExactLaw, exact_copy
from smod.compiler.laws.law import Law, integrated
from smod.solvers.engines.states.networks.races import Finish, race
from smod.solvers.engines.states.symbolic.chain import Row, add_to
from smod.solvers.engines.states.symbolic.kernels import Kernels

_MOST_STAGES = 30  # of each clock; the degree of the polynomial is their sum


def exact_race(laws: Sequence[Law], field: Field, kernels: Kernels) -> list[Finish]:
    if len(laws) == 1:
        return race(laws)
    exact = [exact_copy(field, law) for law in laws]
    finishes = race([law.numeric for law in exact])
    if all(law.numeric.is_fixed for law in exact):
        first = exact[finishes[0].clock]
        kernels.ordered.update(dict.fromkeys(law.average - first.average for law in exact))
        return [Finish(finishes[0].clock, 1, first)]
    outcomes = []
    for number, (clock, chance, numeric) in enumerate(finishes, 1):
        rivals = " and ".join(repr(law) for place, law in enumerate(exact) if place != clock)
        event = f"a time {exact[clock]} ends before {rivals}"
        if len({finish.clock for finish in finishes}) < len(finishes):
            event += f" (part {number} of the race)"
        elif closed := _closed(exact, clock, numeric, event):
            outcomes.append(closed)
            continue
        law = exact[clock]
        if law.numeric is not numeric:
            mean = kernels.named("t", f"the mean of that time, given that {event}", numeric.mean, event)
            law = ExactLaw(numeric, mean, f"given that {event}")
        outcomes.append(Finish(clock, kernels.named("p", f"the probability that {event}", chance, event), law))
    return outcomes


def _closed(laws: list[ExactLaw], winner: int, numeric: Law, event: str) -> Finish | None:
    """The Erlang clocks weigh the time by a polynomial times exp(-total t), against the other's law or survival."""
    field = laws[0].average.field
    weight: Row = {0: field.number(1)}
    total, others = field.number(0), []
    for place, law in enumerate(laws):
        count, rate = law.phases or (field.number(0), total)
        stages = int(count.constant() or 0)
        if not 0 < stages <= _MOST_STAGES:
            others.append(place)
            continue
        factor = {k: rate**k / math.factorial(k) for k in range(stages)}
        product: Row = {}
        for degree, coefficient in ({stages - 1: rate * factor[stages - 1]} if place == winner else factor).items():
            add_to(product, {degree + old: value for old, value in weight.items()}, coefficient)
        weight, total = product, total + rate
    other = laws[others[0]] if others else None
    if len(others) > 1 or (other and other.moment(total, 0) is None):
        return None

    def term(rate: Ratio, power: int) -> Any:
        if other is None:
            return math.factorial(power) / rate ** (power + 1)
        return other.moment(rate, power) if others == [winner] else integrated(other.moment, rate, power)

    def weighted(rate: Ratio, power: int) -> Any:
        return sum(coefficient * term(rate + total, power + degree) for degree, coefficient in weight.items())

    chance, mean = (weighted(field.number(0), power) for power in (0, 1))
    law = ExactLaw(numeric, mean / chance, f"given that {event}", lambda rate, power: weighted(rate, power) / chance)
    return Finish(winner, chance, law)
