"""The model on one mesh. A row holds a weight for each running node, then the columns of the ledger."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices, Mask
from smod.compiler.laws.law import Fixed, Law
from smod.compiler.program import Rule
from smod.compiler.space.encoding import Keys
from smod.compiler.space.successors import STOPPED
from smod.solvers.engines.wear.mesh import Resolution, TooFineError
from smod.solvers.engines.wear.rewards import CUT_OFF, ENDED, FAILED, OUTAGES, TIME, Ledger
from smod.solvers.engines.wear.structure.outline import Outline
from smod.solvers.engines.wear.structure.points import STOPS, Move, Rules, wear_of
from smod.solvers.refusals import only_by_simulation

NEVER = Fixed(math.inf)
_MOST_NODES = 2500


class Booking(NamedTuple):
    """The points that wait for their next inspection in the same way."""

    law: Law
    cost: float
    members: Indices
    rule: Rule | None


class Nodes:
    def __init__(self, outline: Outline, resolution: Resolution, *, first_life: bool) -> None:
        """With `first_life`, any failure ends everything."""
        self.outline, self.resolution, self._first_life = outline, resolution, first_life
        self._mesh = mesh = outline.mesh(resolution)
        self._count = len(outline.numbers)
        if mesh.size * self._count > _MOST_NODES:
            raise TooFineError
        self._rules = rules = outline.rules_at(mesh.levels)
        self._down = rules.step.down
        stopped = self._down if first_life else rules.step.roles == STOPPED
        self._running, self._stopped = np.flatnonzero(~stopped), np.flatnonzero(stopped)
        self.size = len(self._running)
        self.is_beyond = self._running >= (mesh.size - 1) * self._count
        moves = [move for move in rules.moves() if len(move.sources)]
        restarting = [move for move in moves if outline.program.rules[move.rule].kind in STOPS]
        starts, places = self._restart_points(restarting)
        self.starts = Rules(outline.program, outline.encoding, starts, outline.values)
        self.ledger = Ledger(outline.program, self.starts.size)
        self.duration_laws: dict[str, set[Law]] = {kind: set() for kind in STOPS}
        self._exits = {kind: self._stop(kind, restarting, places) for kind in STOPS}
        if first_life:
            self._exits["corrective"][:] = 0
            self._exits["corrective"][:, [ENDED, FAILED]] = 1
        self.found = self._exits["preventive"][self._running, ENDED] != 0  # where an inspection starts work
        self._steady = self._transitions([move for move in moves if outline.program.rules[move.rule].kind == "rate"])
        self._steady[:, self.size :] += self._earnings()
        self._jumps: dict[tuple[int, float], Floats] = {}
        self.start_rows = self._landed(self._weights(starts))
        self.bookings = _bookings(rules, self._running, ~self.found)
        self.first_bookings = _bookings(self.starts, np.arange(self.starts.size), np.ones(self.starts.size, bool))

    def generator(self, shapes: Floats, scales: Floats) -> Floats:
        """The rates of the transitions and totals, plus those of the wear for each row of shapes and scales."""
        found = self._steady.copy()
        for state in range(self._count):
            rows = self._running % self._count == state
            amounts: dict[float, float] = {}
            for shape, scale in zip(shapes[:, state].tolist(), scales[:, state].tolist(), strict=True):
                rounded = float(f"{scale:.13e}")  # a quotient of two paces is the same at all ages but for rounding
                amounts[rounded] = amounts.get(rounded, 0.0) + shape
            for scale, shape in amounts.items():
                if shape:
                    found[rows] += shape * self._wear_rates(state, scale)
        return found

    def inspected(self, rows: Floats) -> Floats:
        """The rows after the work that an inspection orders."""
        rows = rows.copy()
        found = np.flatnonzero(self.found)
        rows[:, self.size :] += rows[:, found] @ self._exits["preventive"][self._running[found]]
        rows[:, found] = 0
        return rows

    def retired(self, rows: Floats) -> Floats:
        """The outcome if the age limit comes now."""
        return rows[:, self.size :] + rows[:, : self.size] @ self._exits["age"][self._running]

    def _wear_rates(self, state: int, scale: float) -> Floats:
        if (state, scale) not in self._jumps:
            if len(self._jumps) > 8 * self._count:
                del self._jumps[next(iter(self._jumps))]
            sources = self._running[self._running % self._count == state]
            rates = np.zeros((len(sources), self._rules.size))
            rates[:, state :: self._count] = self._mesh.jumps(scale)[sources // self._count]
            self._jumps[state, scale] = self._flows(sources, rates)
        return self._jumps[state, scale]

    def _restart_points(self, moves: list[Move]) -> tuple[Keys, list[Indices]]:
        """The first is the initial state."""
        encoding = self.outline.encoding
        numbers = {tuple(encoding.points(encoding.initial(), np.zeros(1))[:, 0].tolist()): 0}
        places = [
            np.array([numbers.setdefault(tuple(key), len(numbers)) for key in move.targets.T.tolist()])
            for move in moves
        ]
        return np.ascontiguousarray(np.array(list(numbers), np.int64).T), places

    def _weights(self, points: Keys) -> Floats:
        numbers = self.outline.numbers
        states = [numbers.get(tuple(key), -1) for key in points[: self.outline.encoding.words].T.tolist()]
        if -1 in states:
            raise self.outline.refusal("a discrete state is reached only from a narrow range of wear")
        found = np.zeros((len(states), self._mesh.size, self._count))
        found[np.arange(len(states)), :, states] = self._mesh.weights_at(wear_of(points))
        return found.reshape(len(states), -1)

    def _landed(self, weights: Floats) -> Floats:
        """Rows from weights on all nodes: corrective work starts at once."""
        return np.hstack(
            [weights[:, self._running], weights[:, self._stopped] @ self._exits["corrective"][self._stopped]]
        )

    def _flows(self, sources: Indices, rates: Floats) -> Floats:
        rows = self._landed(rates)
        failures = rates[:, self._down].sum(axis=1) * ~self._down[sources]
        for name in ("failure_rate", OUTAGES):
            rows[:, self.size + self.ledger[name]] += failures
        return rows

    def _transitions(self, moves: list[Move]) -> Floats:
        rules, ledger = self._rules, self.ledger
        rates, gains = np.zeros((rules.size, rules.size)), np.zeros((rules.size, ledger.width))
        for number, sources, probabilities, targets in moves:
            rule = rules.program.rules[number]
            flows = probabilities * rules.amounts(rule.rate, sources, "the rate", rule.span)
            weights = self._weights(targets)
            # Interpolating at a node would leave rounding errors on its neighbours, which read as moves.
            kept = wear_of(targets) == wear_of(rules.keys)[sources]
            weights[kept] = np.rint(weights[kept])
            rates[sources] += flows[:, None] * weights
            rates[sources, sources] -= flows
            costs = rules.amounts(rule.cost, sources, "the cost", rule.span, signed=True)
            gains[sources, ledger["cost(transitions)"]] += flows * costs
            if rule.label:
                gains[sources, ledger[f"rate({rule.label})"]] += flows
        rows = self._flows(self._running, rates[self._running])
        rows[:, self.size :] += gains[self._running]
        return rows

    def _time_spent(self, positions: Indices) -> Floats:
        """What a unit of time adds, whether the system runs or is maintained."""
        ledger = self.ledger
        gains = np.zeros((len(positions), ledger.width))
        gains[:, ledger[TIME]] = 1
        for name, term in self.outline.program.measures.items():
            gains[:, ledger[name]] = self._rules.amounts(term, positions, f"'{name}'", term.span, signed=True)
        return gains

    def _earnings(self) -> Floats:
        ledger, running, cost = self.ledger, self._running, self.outline.program.running_cost
        gains = self._time_spent(running)
        gains[:, ledger["availability"]] = ~self._down[running]
        gains[:, ledger["unavailability"]] = self._down[running]
        gains[:, ledger["cost(running)"]] = self._rules.amounts(cost, running, "the cost", cost.span, signed=True)
        gains[:, ledger[CUT_OFF]] = self.is_beyond & self.outline.is_cut_off
        return gains

    def _stop(self, kind: str, moves: list[Move], places: list[Indices]) -> Floats:
        """For every node, the outcome of a stop of this kind there."""
        rules, ledger = self._rules, self.ledger
        exits = np.zeros((rules.size, ledger.width))
        work, downtime = ("corrective", "unplanned") if kind == "corrective" else ("preventive", "planned")
        for rule, positions in rules.applying(kind):
            durations = self._durations(rule, positions)
            gains = self._time_spent(positions) * durations[:, None]
            gains[:, ENDED] = gains[:, ledger[f"{work}_rate"]] = 1
            gains[:, ledger["unavailability"]] = durations
            gains[:, ledger[OUTAGES]] = (durations > 0) & ~self._down[positions]
            gains[:, ledger[f"cost({work})"]] = rules.amounts(rule.cost, positions, "the cost", rule.span, signed=True)
            prices = rules.amounts(rule.cost_per_time, positions, "the cost", rule.span, signed=True)
            gains[:, ledger[f"cost({downtime}_downtime)"]] = durations * prices
            exits[positions] = gains
        for (number, sources, probabilities, _), targets in zip(moves, places, strict=True):
            if rules.program.rules[number].kind == kind:
                exits[sources, ledger.restarts.start + targets] += probabilities
                failures = probabilities * (self.starts.step.down[targets] & ~self._down[sources])
                exits[sources, ledger["failure_rate"]] += failures
                exits[sources, ledger[OUTAGES]] += failures
        return exits

    def _durations(self, rule: Rule, positions: Indices) -> Floats:
        if not rule.duration:
            self.duration_laws[rule.kind].add(Fixed(0.0))
            return np.zeros(len(positions))
        laws, choice = self._rules.laws(rule.duration, positions, "the duration")
        if any(law.mean == math.inf for law in laws):
            raise only_by_simulation("this maintenance never ends", rule.duration.span, self.outline.values)
        self.duration_laws[rule.kind].update(laws)
        return np.array([law.mean for law in laws], float)[choice]


def _bookings(rules: Rules, positions: Indices, books: Mask) -> list[Booking]:
    """Members are counted among `positions`."""
    found = []
    left = books.copy()
    for rule, matching in rules.applying("inspect"):
        assert rule.law
        matches = np.zeros(rules.size, bool)
        matches[matching] = True
        members = np.flatnonzero(matches[positions] & books)
        left[members] = False
        laws, choice = rules.laws(rule.law, positions[members], "the interval")
        costs = rules.amounts(rule.cost, positions[members], "the cost", rule.span, signed=True)
        groups: dict[tuple[int, float], list[int]] = {}
        for member, number, cost in zip(members.tolist(), choice.tolist(), costs.tolist(), strict=True):
            groups.setdefault((number, cost), []).append(member)
        found += [Booking(laws[number], cost, np.array(group), rule) for (number, cost), group in groups.items()]
    return [*found, Booking(NEVER, 0.0, np.flatnonzero(left), None)] if left.any() else found
