"""The rare events of components: a kind of repair or of planned work, and a very long life or duration."""

import math

import numpy as np

from smod.compiler.plant import Component, Plant, Repair, Work
from smod.solvers.simulation.rare.effects import UNSEEN, Effects, RareEvents, Run, long_draws, occurrences
from smod.solvers.simulation.statistics import ENOUGH_HITS


class ComponentEvents(RareEvents):
    """Work is counted under its unit's name and its place in `corrective + planned`."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def effects(self, run: Run) -> Effects:
        if run.kind == "lives":
            if len(self._plant.units) == 1 and not (unit := self._plant.units[0]).planned:
                yield from long_draws(run, f"the life of '{unit.name}'", unit.life, run.replications)
            return
        # A present value gives no weight to the far end of a long time.
        averages = {name: x for name, x in run.values.items() if not (self._plant.discount and name.startswith("cost"))}
        for unit in self._plant.units:
            works = unit.corrective + unit.planned
            counts = [run.seen[unit.name, place] for place in range(len(works))]
            failures = sum(counts[: len(unit.corrective)])
            for place, (work, count) in enumerate(zip(works, counts, strict=True)):
                event = _named(unit, place)
                if count >= ENOUGH_HITS:
                    yield from long_draws(run, f"the duration of {event}", work.duration, count)
                    continue
                stay = min(work.duration.mean, run.horizon if run.kind == "transient" else math.inf)
                part = "corrective" if place < len(unit.corrective) else "preventive" if _renews(work) else "service"
                expected = _expected(unit, work, count, failures, sum(counts) + run.replications)
                amounts = [(f"cost({part})", work.cost), ("unavailability", stay)]
                yield from occurrences(run, event, count, expected, stay, amounts)
            if unit.renews_at_random and not unit.planned:
                # Between renewals the hazard of a perfect repair is p h (Brown and Proschan, 1983).
                factor = unit.perfect if unit.final.value == math.inf else 1.0
                renewals = sum(count for work, count in zip(works, counts, strict=True) if _renews(work))
                subject = f"the time between renewals of '{unit.name}'"
                yield from long_draws(run._replace(values=averages), subject, unit.life, renewals, factor)


def _renews(work: Repair | Work) -> bool:
    return work.renews if isinstance(work, Work) else work.kind == "perfect"


def _named(unit: Component, place: int) -> str:
    work = (unit.corrective + unit.planned)[place]
    if isinstance(work, Work) and work.span:
        return f"the work on line {work.span.line}"
    return (
        f"branch {place + 1} of the repair of '{unit.name}'" if len(unit.repairs) > 1 else f"a failure of '{unit.name}'"
    )


def _expected(unit: Component, work: Repair | Work, count: int, failures: int, runs: int) -> float:
    """A bound on the mean count of some work, in so many runs between two events."""
    others = [line for line in unit.planned if line is not work]
    oldest = min((line.value for line in others if line.renews and line.trigger in ("age", "every")), default=math.inf)

    def hazard(age: float) -> float:
        return float(unit.life.cumulative_hazard(np.array([age]))[0]) if age < math.inf else math.inf

    if isinstance(work, Repair):
        plain = all(line.renews for line in unit.planned)
        most = 0.0 if unit.life.mean == math.inf else runs * hazard(oldest) if plain else math.inf
        return work.probability * (failures if failures >= ENOUGH_HITS else min(failures + UNSEEN, most))
    if work.value == math.inf or (work.trigger == "age" and work.value > oldest):
        return 0.0
    most = math.inf
    if work.trigger == "failure":
        most = (failures + UNSEEN) * (1 - unit.perfect) ** (work.value - 1)
    elif work.trigger == "age" and unit.perfect and not unit.is_kijima and all(line.renews for line in others):
        most = runs * math.exp(-unit.perfect * hazard(work.value * (1 - 1e-9)))
    return min(count + UNSEEN, most)
