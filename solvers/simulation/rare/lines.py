"""The rare events of a model of rules, as far as its text tells them: for wear, and for states too many to list."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from smod.compiler.expressions.arrays import Evaluator, Indices, Mask
from smod.compiler.expressions.law_terms import LawTerm
from smod.compiler.expressions.terms import Term, constant, make
from smod.compiler.laws.law import Fixed, Law
from smod.compiler.program import Branch, Rule
from smod.compiler.space.encoding import Keys
from smod.compiler.space.successors import assign
from smod.compiler.wear.points import without_wear
from smod.solvers.simulation.budget import Counts
from smod.solvers.simulation.events.plan import Plan
from smod.solvers.simulation.rare.effects import FOR_EVER, UNSEEN, Effects, RareEvents, Run, long_draws, occurrences
from smod.solvers.simulation.statistics import ENOUGH_HITS
from smod.statelang.errors import InputError

_MOVES = ("rate", "after", "immediately")
_FIRST = np.zeros(1, np.intp)


def cost_name(rule: Rule) -> str:
    parts = {"corrective": "corrective", "inspect": "inspection"}
    return f"cost({'transitions' if rule.kind in _MOVES else parts.get(rule.kind, 'preventive')})"


def downtime_name(rule: Rule) -> str:
    return "cost(unplanned_downtime)" if rule.kind == "corrective" else "cost(planned_downtime)"


def counted_as(rule: Rule) -> str:
    if rule.kind in _MOVES:
        return f"rate({rule.label})"
    return "corrective_rate" if rule.kind == "corrective" else "preventive_rate"


def named(rule: Rule, branch: int) -> str:
    line = f"the {'transition' if rule.kind in _MOVES else 'maintenance'} on line {rule.span.line}"
    line += "".join(f", {name} = {value}" for name, value in rule.counters)
    return f"branch {branch + 1} of {line}" if len(rule.branches) > 1 else line


class RuleEvents(RareEvents):
    """Counts the moves of each branch under (rule, branch), and weighs the long draws of each law."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._rules = plan, plan.program.rules
        self._numbers = {id(rule): number for number, rule in enumerate(self._rules)}

    def started(self, seen: Counts, rule: Rule, count: int) -> None:
        seen["started", self._numbers[id(rule)]] += count

    def moving(self, seen: Counts, rule: Rule, place: int, keys: Keys, positions: Indices) -> None:
        seen[self._numbers[id(rule)], place] += len(positions)

    def read(self, seen: Counts, term: Term, evaluator: Evaluator, where: Indices | Mask) -> None:
        """Hears of each amount that is earned or paid."""

    def _count(self, run: Run, rule: Rule) -> int:
        return sum(run.seen[self._numbers[id(rule)], place] for place in range(len(rule.branches)))

    def _law(self, law: LawTerm | None, key: Keys) -> Law:
        with contextlib.suppress(InputError):  # a fault only if it is ever drawn there
            if law:
                return law.under(self._plan.values, "", lambda term: self._plan.encoding.bind(term, key[:, 0]))
        return Fixed(0.0)

    def effects(self, run: Run) -> Effects:
        plan, start = self._plan, self._plan.encoding.initial()
        for rule in (*plan.delays, *plan.blocks):
            count, still_running = self._count(run, rule), run.replications * (run.kind != "lives")
            # What often drops a clock cuts its long draws short too.
            if run.seen["started", self._numbers[id(rule)]] - count - still_running < ENOUGH_HITS:
                law, word = (rule.law, "delay") if rule.kind == "after" else (rule.duration, "duration")
                yield from long_draws(run, f"the {word} on line {rule.span.line}", self._law(law, start), count)


class LineEvents(RuleEvents):
    """A rare branch is taken as if from the initial state. A rare condition in an amount holds for one step."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        amounts: list[tuple[str, Term | None, Rule | None]] = [(e.name, e.term, None) for e in plan.earnings]
        for rule in self._rules:
            amounts += [(cost_name(rule), rule.cost, rule), (downtime_name(rule), rule.cost_per_time, rule)]
        self._cases = [
            (name, term, rule, condition, size)
            for name, term, rule in amounts
            if term
            for condition, size in self._conditions(term, 1.0)
            if size
        ]
        self._cases_of = defaultdict(list)
        for number, (_, term, _, condition, _) in enumerate(self._cases):
            self._cases_of[term].append((("held", number), condition))

    def read(self, seen: Counts, term: Term, evaluator: Evaluator, where: Indices | Mask) -> None:
        for key, condition in self._cases_of.get(term, ()):
            if seen[key] < ENOUGH_HITS:
                seen[key] += int(np.count_nonzero(evaluator.holds(condition)[0][where]))

    def effects(self, run: Run) -> Effects:
        yield from super().effects(run)
        plan, start = self._plan, self._plan.encoding.initial()
        rules = [*plan.rates, *plan.delays, *plan.immediates, *plan.blocks]
        for rule in rules:
            if run.kind != "lives" or rule.kind != "corrective":
                yield from self._branches(run, rule, rules)
        step = run.time / (sum(self._count(run, rule) for rule in rules) + run.replications)
        for number, (name, term, payer, condition, size) in enumerate(self._cases):
            if (count := run.seen["held", number]) < ENOUGH_HITS:
                if not payer or term is payer.cost_per_time:
                    size *= self._law(payer.duration, start).mean if payer else step
                span = condition.span or term.span or (payer and payer.span)
                event = f"a case of {name}{f' on line {span.line}' if span else ''}"
                yield from occurrences(run, event, count, count + UNSEEN, 0.0, [(name, size)])

    def _branches(self, run: Run, rule: Rule, rules: list[Rule]) -> Effects:
        plan, start, fired = self._plan, self._plan.encoding.initial(), self._count(run, rule)
        most = float(fired if fired >= ENOUGH_HITS else fired + UNSEEN)
        if rule.rate and not rule.rate.reads_state and fired < ENOUGH_HITS:
            most = min(most, self._largest(rule.rate) * run.time)
        longest = run.horizon * (1 if run.kind == "transient" else FOR_EVER)
        for place, branch in enumerate(rule.branches):
            if (count := run.seen[self._numbers[id(rule)], place]) >= ENOUGH_HITS:
                continue
            share = 1.0 if branch.probability.reads_state else self._largest(branch.probability)
            expected = min(most * share, count + UNSEEN)
            work = min(self._law(rule.duration, start).mean, longest)
            amounts = [(cost_name(rule), self._largest(rule.cost)), (counted_as(rule), 1.0), ("unavailability", work)]
            amounts.append((downtime_name(rule), work * self._largest(rule.cost_per_time)))
            yield from occurrences(run, named(rule, place), count, expected, work, amounts)
            stay, there = self._stay(run, rule, branch, rules)
            down = float(there.holds(plan.program.down)[0].all())
            if (stay := min(stay, longest)) and not (down and run.kind == "lives"):
                amounts = [(e.name, stay * float(np.nan_to_num(there.at(e.term, _FIRST)).max())) for e in plan.earnings]
                # A short stay that is not down is like any other time.
                if down or stay > run.horizon / 8 or run.kind == "lives":
                    amounts.append(("unavailability", stay * down))
                    yield from occurrences(run, named(rule, place), count, expected, stay, amounts)
                else:
                    yield from occurrences(run, named(rule, place), count, expected, 0.0, amounts)

    def _stay(self, run: Run, rule: Rule, branch: Branch, rules: list[Rule]) -> tuple[float, Evaluator]:
        """The mean time until another rule undoes what the branch has done, and the state meanwhile."""
        plan, start = self._plan, self._plan.encoding.initial()
        before = plan.encoding.evaluator(start, plan.values)
        target, valid = assign(without_wear(branch), plan.encoding, start, _FIRST, before)
        there = plan.encoding.evaluator(target if valid.all() else start, plan.values)
        pairs = zip(plan.encoding.unpack(start[:, 0]), plan.encoding.unpack(target[:, 0]), strict=True)
        if not valid.all() or not (changed := {number for number, (old, new) in enumerate(pairs) if old != new}):
            return 0.0, there
        down, rate, undone = there.holds(plan.program.down)[0].all(), 0.0, False
        for other in rules:
            written = {update.variable for own in other.branches for update in own.assignments}
            if not (changed & written or (run.kind == "lives" and self._count(run, other) >= ENOUGH_HITS)):
                continue
            if other.kind not in _MOVES or not there.holds(other.guard)[0].all():
                if other.kind == "corrective" and down:
                    return 0.0, there
                if other.kind not in _MOVES or not before.holds(other.guard)[0].all():  # it may come to hold
                    undone |= other is not rule
                    rate += self._count(run, other) / run.time
            elif other is rule:
                continue
            elif other.rate:
                rate += float(there.at(other.rate, _FIRST).max())
            else:
                rate += float(np.divide(1.0, self._law(other.law, target).mean))
        return 1 / rate if rate > 0 else run.horizon if undone else math.inf, there

    def _conditions(self, term: Term, factor: float) -> Iterator[tuple[Term, float]]:
        """The conditions on which parts of an amount depend, each with the size of its part."""
        operation, parts = term.operation, term.arguments
        if not term.reads_state:
            return
        if term.kind == "condition":
            yield term, factor
            return
        if operation == "if":
            yield parts[0], factor * self._largest(parts[1])
            yield make("not", parts[:1], parts[0].span), factor * self._largest(parts[2])
        elif operation == "select":
            for index, part in enumerate(parts[1:], term.data):
                yield make("==", [parts[0], constant(index)], term.span), factor * self._largest(part)
        elif operation == "max" and len(parts) == 2:
            larger, smaller = sorted(parts, key=lambda part: not part.reads_state)
            yield make(">", [larger, smaller], term.span), factor * self._largest(larger)
        for part in parts[operation in ("if", "select") : 1 if operation == "/" else None]:
            scale = self._largest(term) / (self._largest(part) or 1) if operation in ("*", "/") else 1.0
            yield from self._conditions(part, factor * scale)

    def _largest(self, term: Term | None) -> float:
        """About the largest magnitude of a term. The wear has no bound, and counts as 1."""
        if term is None or not term.reads_state:
            size = abs(float(self._plan.values.scalar(term))) if term else 0.0
            return size if math.isfinite(size) else 0.0
        if term.kind == "condition" or (term.operation == "variable" and term.data < 0):
            return 1.0
        if term.operation == "variable":
            variable = self._plan.program.variables[term.data]
            return float(max(abs(variable.low), abs(variable.high)))
        sizes = [self._largest(part) for part in term.arguments[term.operation in ("if", "select") :]]
        if term.operation == "/":
            return sizes[0] / (1 if term.arguments[1].reads_state else sizes[1] or 1)
        return sum(sizes) if term.operation == "+" else math.prod(sizes) if term.operation == "*" else max(sizes)
