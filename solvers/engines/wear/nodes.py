"""The model on one mesh, as matrices. A row holds a weight for each running node, then the columns of the rewards."""

import collections

import numpy as np

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.expressions.wear_terms import FIRST_WEAR
from smod.compiler.space.encoding import Keys
from smod.compiler.space.successors import STOPPED
from smod.compiler.wear.encoding import real
from smod.compiler.wear.points import STOPS
from smod.solvers.engines.wear.mesh import Resolution
from smod.solvers.engines.wear.outline import Outline
from smod.solvers.engines.wear.rewards import CUT_OFF, ENDED, FAILED, OUTAGES, TIME, Rewards

_KEPT_SCALES = 8  # for each state: the two halves of a Magnus step share four


class Nodes:
    def __init__(self, outline: Outline, resolution: Resolution, *, first_life: bool) -> None:
        """With `first_life`, any failure ends everything."""
        self.outline, self.resolution, self._count = outline, resolution, len(outline.numbers)
        self._mesh, self.model = mesh, model = outline.on_mesh(resolution)
        self._points, starts = model.points.space, model.starts.space
        self._down = self._points.down
        stopped = self._down if first_life else self._points.roles == STOPPED
        self._running, self._stopped = np.flatnonzero(~stopped), np.flatnonzero(stopped)
        self.size = len(self._running)
        self.is_beyond = self._running >= (mesh.size - 1) * self._count
        self.is_detected = model.is_detected[self._running]

        self.rewards = Rewards(outline.program, starts.size)
        self._exits = self._stop_outcomes()
        if first_life:
            self._exits["corrective"][:] = 0
            self._exits["corrective"][:, [ENDED, FAILED]] = 1
        self._without_wear = self._transitions()
        self._without_wear[:, self.size :] += self._reward_rates()
        self._jumps: dict[tuple[int, float], Floats] = {}
        self.start_rows = self._landed(self._weights(starts.keys))
        self.bookings = [  # their members are counted among the running nodes
            booking._replace(members=self._running.searchsorted(members))
            for booking in model.bookings
            if len(members := booking.members[~stopped[booking.members]])
        ]

    def generator(self, weights: Floats, scales: Floats) -> Floats:
        """The rates of the transitions and rewards, plus those of a jump measure whose last axis is the state."""
        generator = self._without_wear.copy()
        for state in range(self._count):
            totals: dict[float, float] = collections.defaultdict(float)
            for weight, scale in zip(weights[..., state].flat, scales[..., state].flat, strict=True):
                totals[float(f"{scale:.13e}")] += weight  # a quotient of two paces is constant but for rounding
            for rounded, total in totals.items():
                if total:
                    generator[self._running % self._count == state] += total * self._wear_rates(state, rounded)
        return generator

    def inspected(self, rows: Floats) -> Floats:
        """The rows after the work that an inspection orders."""
        rows, detected = rows.copy(), np.flatnonzero(self.is_detected)
        rows[:, self.size :] += rows[:, detected] @ self._exits["preventive"][self._running[detected]]
        rows[:, detected] = 0
        return rows

    def at_age_limit(self, rows: Floats) -> Floats:
        """The outcome if the age limit comes now."""
        return rows[:, self.size :] + rows[:, : self.size] @ self._exits["age"][self._running]

    def _wear_rates(self, state: int, scale: float) -> Floats:
        if (state, scale) not in self._jumps:
            if len(self._jumps) > _KEPT_SCALES * self._count:
                del self._jumps[next(iter(self._jumps))]
            sources = self._running[self._running % self._count == state]
            rates = np.zeros((len(sources), self._points.size))
            rates[:, state :: self._count] = self._mesh.jumps(scale)[sources // self._count]
            self._jumps[state, scale] = self._flows(sources, rates)
        return self._jumps[state, scale]

    def _weights(self, points: Keys) -> Floats:
        discrete = points[: self.outline.encoding.discrete_words].T.tolist()
        states = [self.outline.numbers.get(tuple(key), -1) for key in discrete]
        if -1 in states:
            raise self.outline.refusal("a discrete state is reached only from a narrow range of wear")
        weights = np.zeros((len(states), self._mesh.size, self._count))
        weights[np.arange(len(states)), :, states] = self._mesh.weights_at(real(points, FIRST_WEAR))
        return weights.reshape(len(states), -1)

    def _landed(self, weights: Floats) -> Floats:
        """Rows from weights on all nodes: corrective work starts at once."""
        corrected = weights[:, self._stopped] @ self._exits["corrective"][self._stopped]
        return np.hstack([weights[:, self._running], corrected])

    def _flows(self, sources: Indices, rates: Floats) -> Floats:
        rows = self._landed(rates)
        failures = rates[:, self._down].sum(axis=1) * ~self._down[sources]
        for name in ("failure_rate", OUTAGES):
            rows[:, self.size + self.rewards[name]] += failures
        return rows

    def _transitions(self) -> Floats:
        size, rewards = self._points.size, self.rewards
        rates, gains = np.zeros((size, size)), np.zeros((size, rewards.width))
        for (rule, sources, _, targets), flows, costs in self.model.transitions:
            weights = self._weights(targets)
            # Interpolating at a node would leave rounding errors on its neighbours, which read as moves.
            kept = real(targets, FIRST_WEAR) == real(self._points.keys, FIRST_WEAR)[sources]
            weights[kept] = np.rint(weights[kept])
            rates[sources] += flows[:, None] * weights
            rates[sources, sources] -= flows
            gains[sources, rewards["cost(transitions)"]] += flows * costs
            if rule.label:
                gains[sources, rewards[f"rate({rule.label})"]] += flows
        rows = self._flows(self._running, rates[self._running])
        rows[:, self.size :] += gains[self._running]
        return rows

    def _time_spent(self, positions: Indices) -> Floats:
        """What a unit of time adds, whether the system runs or is maintained."""
        gains = np.zeros((len(positions), self.rewards.width))
        gains[:, self.rewards[TIME]] = 1
        for name, amounts in self.model.measures.items():
            gains[:, self.rewards[name]] = amounts[positions]
        return gains

    def _reward_rates(self) -> Floats:
        rewards, running = self.rewards, self._running
        gains = self._time_spent(running)
        gains[:, rewards["availability"]] = ~self._down[running]
        gains[:, rewards["unavailability"]] = self._down[running]
        gains[:, rewards["cost(running)"]] = self.model.running_costs[running]
        gains[:, rewards[CUT_OFF]] = self.is_beyond & self.outline.is_cut_off
        return gains

    def _stop_outcomes(self) -> dict[str, Floats]:
        """For each kind of stop and every node, the outcome of such a stop there."""
        rewards = self.rewards
        exits = {kind: np.zeros((self._points.size, rewards.width)) for kind in STOPS}
        for rule, positions, durations, costs, costs_per_time in self.model.stops:
            work, downtime = ("corrective", "unplanned") if rule.kind == "corrective" else ("preventive", "planned")
            gains = self._time_spent(positions) * durations[:, None]
            gains[:, ENDED] = gains[:, rewards[f"{work}_rate"]] = 1
            gains[:, rewards["unavailability"]] = durations
            gains[:, rewards[OUTAGES]] = (durations > 0) & ~self._down[positions]
            gains[:, rewards[f"cost({work})"]] = costs
            gains[:, rewards[f"cost({downtime}_downtime)"]] = durations * costs_per_time
            exits[rule.kind][positions] = gains
        for (rule, sources, probabilities, _), starts in self.model.restarts:
            exits[rule.kind][sources, rewards.restarts.start + starts] += probabilities
            failures = probabilities * (self.model.starts.space.down[starts] & ~self._down[sources])
            for name in ("failure_rate", OUTAGES):
                exits[rule.kind][sources, rewards[name]] += failures
        return exits
