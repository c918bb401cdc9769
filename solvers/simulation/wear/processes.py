"""What is known of a program's wear before it runs: who reads it, and how it grows in each state."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from smod.compiler.expressions.arrays import Floats, Mask
from smod.compiler.expressions.switches import may_turn_back, reads, settings_of, steps, varies_smoothly
from smod.compiler.expressions.terms import Term, walk
from smod.compiler.expressions.wear_terms import AGE, ANY_WEAR, WearTerm
from smod.compiler.program import Rule
from smod.compiler.space.encoding import Keys
from smod.compiler.wear.encoding import Line, real
from smod.compiler.wear.points import without_wear
from smod.compiler.wear.rates import Rates
from smod.compiler.wear.registry import family_named
from smod.solvers.simulation.events.plan import Plan
from smod.solvers.simulation.wear.growth import Ageing, Schedule, Steady
from smod.statelang.errors import NoAnswerError

_WORN_OUT = 1e150  # beyond any threshold, with room for a square


class Processes:
    def __init__(self, plan: Plan) -> None:
        self.plan, program = plan, plan.program
        self.numbers = ANY_WEAR[: len(program.wear)]
        self.families = [family_named(process.family) for process in program.wear]
        self.stride = 1.0  # a typical age, learnt on the way; it changes the effort, and not the law
        self._conditions = [list(_conditions(process)) for process in program.wear]
        self._ageing = [any(map(_reads_age, process.arguments.values())) for process in program.wear]
        self._schedules: dict[tuple[int, bytes], Schedule] = {}

        moves = [*plan.rates, *plan.delays, *plan.immediates, *plan.corrective]
        acting = [program.down, *(rule.guard for rule in moves), *(rule.rate for rule in plan.rates if rule.rate)]
        acting += [earning.term for earning in plan.earnings]
        acting += [term for conditions in self._conditions for term in conditions]
        self.switches = steps(acting, ANY_WEAR)  # those that act at once
        inspected = [*(rule.guard for rule in plan.preventive), *_terms(plan.inspections)]
        self.monitored_switches = steps(inspected, ANY_WEAR)  # those that do under an interval of 0
        self._all_switches = steps([*acting, *_terms(program.rules)], ANY_WEAR)
        self.smooth_rates = [rule for rule in plan.rates if rule.rate and varies_smoothly(rule.rate, ANY_WEAR)]
        self.smooth_earnings = [earning for earning in plan.earnings if varies_smoothly(earning.term, ANY_WEAR)]
        # How many draws cover a typical age. The ends of a span tell all only if no switch can turn back within it.
        self.turning = any(may_turn_back(switch, ANY_WEAR) for switch in self.switches + self.monitored_switches)
        self.pieces = 64 if self.turning else 4 if self.smooth_earnings else 1
        # By the identity of a branch: the same without its updates of wear.
        self.discrete = {id(branch): without_wear(branch) for rule in program.rules for branch in rule.branches}

    def paces(self, keys: Keys) -> list[Steady | Ageing]:
        """How each process grows from each state, until that state changes."""
        plan = self.plan
        return [
            self._scheduled(place, keys) if ageing else Steady(Rates(wear, plan.encoding, keys, plan.values).checked())
            for place, (wear, ageing) in enumerate(zip(plan.program.wear, self._ageing, strict=True))
        ]

    def _scheduled(self, place: int, keys: Keys) -> Ageing:
        plan = self.plan
        rows = settings_of(self._conditions[place], plan.encoding.evaluator(keys, plan.values))
        firsts, choice = np.zeros(1, np.intp), np.zeros(keys.shape[1], np.intp)
        for row in rows:
            codes = choice * len(row) + np.unique(row, return_inverse=True)[1]
            _, firsts, choice = np.unique(codes, return_index=True, return_inverse=True)
        schedules = []
        for first in firsts.tolist():
            if (name := (place, rows[:, first].tobytes())) not in self._schedules:
                line = Line(plan.encoding, keys[:, [first]], AGE, plan.values)
                self._schedules[name] = Schedule(plan.program.wear[place], line)
            schedules.append(self._schedules[name])
        return Ageing(schedules, choice, real(keys, AGE).copy())

    def ahead(self, terms: list[Term], keys: Keys, wearing: Sequence[Mask | bool]) -> Mask:
        """Which switches have yet to change in each state, if the wear grows without end."""
        plan, worn = self.plan, keys.copy()
        for number, grows in zip(self.numbers, wearing, strict=True):
            real(worn, number)[:] = np.where(grows, _WORN_OUT * -number, real(keys, number))
        now, then = (settings_of(terms, plan.encoding.evaluator(state, plan.values)) for state in (keys, worn))
        return np.asarray(now != then)

    def progress(self, keys: Keys) -> list[Floats]:
        """The amounts that still drift during the start-up. Wear beyond every level may grow for ever."""
        matters = self.ahead(self._all_switches, keys, [True] * len(self.numbers)).any(axis=0)
        drifting = [real(keys, number) * matters for number in self.numbers]
        if any(self._ageing):  # wear that starts late
            drifting.append(np.where(np.any(drifting, axis=0), 0, real(keys, AGE) * matters))
        return [np.where(amounts < math.inf, amounts, 0) for amounts in drifting]


def _terms(rules: Sequence[Rule]) -> list[Term]:
    return [term for rule in rules for term in (rule.guard, *rule.numbers())]


def _reads_age(term: Term) -> bool:
    return reads(term, [AGE])


def _conditions(process: WearTerm) -> Iterator[Term]:
    """All that a process's arguments read of the state, but for the age."""
    for term in walk(*process.arguments.values(), into=_reads_age):
        if term.reads_state and not _reads_age(term):
            if varies_smoothly(term, ANY_WEAR):
                cause = "the arguments of a wear process cannot vary smoothly with the wear"
                raise NoAnswerError(cause, process.span, "let them change at levels: 2 if wear > 50 else 1")
            yield term
