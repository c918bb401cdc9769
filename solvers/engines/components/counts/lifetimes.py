"""What happens to a unit from new until a failure renews it, if every other repair is minimal.

The failures are then a Poisson process, whose mean adds up over the stretches between planned work.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from smod.compiler.laws.law import Floats
from smod.solvers.engines.components import hazards
from smod.solvers.engines.components.schedule import SAME_INSTANT, Stretch, is_calendar, stretches
from smod.solvers.engines.components.units import FINAL_FAILURES, PLANNED, REPAIRS, Unit
from smod.solvers.numerics.quadrature import edges_within, integral
from smod.solvers.refusals import OutOfReachError

_GONE = 1e-18


class Lifetime:
    def __init__(self, unit: Unit, horizon: float | None = None) -> None:
        """It leaves out work by the calendar. Without a horizon, it ends at the first replacement."""
        self._unit, self._perfect, self._final = unit, unit.perfect, unit.final.value
        if self._perfect > 1 - 1e-15 or self._final == 1:
            self._perfect = 1.0
        elif hazards.has_atoms(unit.life):
            raise OutOfReachError("a life with fixed times has no hazard rate for a minimal repair to keep")
        self.stretches: list[Stretch] = []
        self._reached = [1.0]  # the chance of each stretch's latest replacement
        self._hazards = [0.0]  # since that replacement
        self._before = [np.zeros(PLANNED)]  # the counts up to it
        for stretch in stretches(unit, lambda line: not is_calendar(line)):
            self.stretches.append(stretch)
            renews = stretch.line is not None and unit.lines[stretch.line].renews
            if stretch.line is None or (renews if horizon is None else stretch.end >= horizon):
                break
            hazard = self._hazards[-1] + stretch.factor * hazards.cumulative(unit.life, np.array([stretch.length]))
            left = self._reached[-1] * float(self._survival(hazard)[0])
            if left < _GONE:
                break
            self._before.append(self._before[-1] + renews * self._reached[-1] * self._failures(hazard)[:, 0])
            self._reached.append(left if renews else self._reached[-1])
            self._hazards.append(0.0 if renews else float(hazard[0]))
        self._starts, self._lengths, self._factors = np.array([stretch[:3] for stretch in self.stretches]).T
        self.ends = self._starts + self._lengths
        self.passing = self._surviving(np.arange(len(self.ends)), self._lengths)  # the chance of each planned work

    def _survival(self, hazard: Floats) -> Floats:
        found = np.exp(-self._perfect * hazard) if self._perfect else np.ones(hazard.shape)
        if self._final < math.inf and self._perfect < 1:
            found *= special.gammaincc(self._final, (1 - self._perfect) * hazard)
        return found

    def _failures(self, hazard: Floats) -> Floats:
        """The expected repairs, and the chance of the failure that is met by a replacement."""
        perfect, final, found = self._perfect, self._final, np.zeros((PLANNED, len(hazard)))
        if final < math.inf:
            found[FINAL_FAILURES] = (1 - perfect) ** (final - 1) * special.gammainc(final, hazard)
        if final == math.inf or (perfect == 1 and final > 1):
            found[REPAIRS] = -np.expm1(-perfect * hazard) / perfect
        elif final > 1:
            # Repair number k needs k failures, of which the first k - 1 did not renew.
            most = hazard.max(initial=0) + 12 * math.sqrt(hazard.max(initial=0)) + 40
            last = min(final - 1, most, 45 / perfect if perfect else math.inf)
            if last > 20_000:
                raise OutOfReachError("a unit has more than 20,000 repairs between renewals")
            for number in range(1, int(last) + 1):
                found[REPAIRS] += (1 - perfect) ** (number - 1) * special.gammainc(number, hazard)
        return found

    def _hazard(self, places: Sequence[int] | np.ndarray, ages: Floats) -> Floats:
        life = self._unit.life
        # Where only the first failure counts, a survival that underflows is as good as 0.
        gone = (ages == math.inf) | (self._perfect == 1 and self._factors.min() >= 1 and life.survival(ages) < 1e-250)
        own = np.where(gone, math.inf, hazards.cumulative(life, np.where(gone, 0, ages)))
        return np.asarray(np.take(self._hazards, places) + self._factors[places] * own)

    def _surviving(self, places: np.ndarray, ages: Floats) -> Floats:
        return np.asarray(np.take(self._reached, places) * self._survival(self._hazard(places, ages)))

    def _located(self, times: Floats) -> tuple[np.ndarray, Floats]:
        places = np.maximum(self._starts.searchsorted(times) - 1, 0)
        return places, np.clip(times - self._starts[places], 0, self._lengths[places])

    def survival(self, times: Floats) -> Floats:
        """The chance that no failure has renewed the unit."""
        return self._surviving(*self._located(times))

    def renewed(self, times: Floats) -> Floats:
        repairs, finals = self.failures(times)
        return np.asarray(self._perfect * repairs + finals)

    def failures(self, times: Floats) -> Floats:
        places, ages = self._located(times)
        since = np.take(self._reached, places) * self._failures(self._hazard(places, ages))
        return np.asarray(np.array(self._before)[places].T + since)

    def marks(self) -> Floats:
        ages = hazards.landmarks(self._unit.life)
        inner = self._starts[:, None] + np.minimum(ages, self._lengths[:, None])
        found = np.unique(np.append(inner, self.ends))
        return found[(found > 0) & (found < math.inf)]

    def kinks(self) -> Floats:
        inner = self._starts[:, None] + np.minimum(hazards.kinks(self._unit.life), self._lengths[:, None])
        found = np.unique(np.append(inner, self.ends))
        return found[(found > 0) & (found < math.inf)]

    def end(self) -> float:
        """Its end, or a time that it outlasts too rarely to matter."""
        life = self._unit.life
        time = float(self._starts[-1] + hazards.landmarks(life)[-1])
        while time < self.ends[-1] and self.survival(np.array([time]))[0] * max(time / life.mean, 1) > _GONE:
            time *= 2
        if time == math.inf:
            raise OutOfReachError("the time between renewals has too long a tail")
        return min(time, float(self.ends[-1]))

    def counts(self, times: Floats, discount: float) -> Floats:
        """The planned work before each time, discounted, with rows of 0 for the failures."""
        found = np.zeros((PLANNED + len(self._unit.lines), len(times)))
        for stretch, chance in zip(self.stretches, self.passing.tolist(), strict=True):
            if stretch.line is not None:
                done = times > stretch.end * (1 + SAME_INSTANT)
                found[PLANNED + stretch.line] += done * chance * math.exp(-discount * stretch.end)
        return found

    def whole(self, discount: float) -> tuple[Floats, float, float]:
        """The counts over the lifetime and its length, all discounted, and their error."""
        end = self.end()

        def parts(times: Floats) -> Floats:
            rows = [self.survival(times), *(discount * self.failures(times) if discount else ())]
            return np.asarray(np.exp(-discount * times) * np.array(rows))

        marks = np.arange(1.0, 50, 4) / discount if discount else np.zeros(0)
        integrals, error = integral(parts, edges_within(end, self.marks(), marks))
        counts = self.counts(np.array([math.inf]), discount)[:, 0]
        counts[:PLANNED] = math.exp(-discount * end) * self.failures(np.array([end]))[:, 0]
        counts[:PLANNED] += integrals[1:] if discount else 0
        return counts, float(integrals[0]), error
