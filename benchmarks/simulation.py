"""`bearing`: the simulator against a plain event loop, and the solver against the simulator."""

import math
import random
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import smod
from benchmarks.timing import Comparison, best_times

MEASURES = ["availability", "unavailability", "cost_rate"]
LOOP_EVENTS = 500_000


class Delay(NamedTuple):
    guard: Callable[[str], bool]
    target: str
    draw: Callable[[], float]


class Work(NamedTuple):
    name: str
    guard: Callable[[str], bool]
    duration: float
    cost: float


def event_loop(events: int) -> dict[str, float]:
    """One long run with a calendar of clocks. Transitions, inspections and restarts count as events, as in smod."""
    generator = random.Random(0)
    variance = math.log1p((120 / 300) ** 2)
    mu, sigma = math.log(300) - variance / 2, math.sqrt(variance)
    delays = {
        "pitting": Delay(lambda state: state == "sound", "pitted", lambda: generator.weibullvariate(1000, 2.5)),
        "breaking": Delay(lambda state: state == "pitted", "broken", lambda: generator.lognormvariate(mu, sigma)),
    }
    corrective = Work("corrective", lambda state: state == "broken", 40, 5000)
    preventive = Work("preventive", lambda state: state == "pitted", 4, 400)
    totals: Counter[str] = Counter()
    calendar: dict[str, float] = {}
    state, now = "sound", 0.0

    def start(work: Work) -> None:
        totals[f"{work.name}_rate"] += 1
        totals["cost_rate"] += work.cost
        calendar.clear()
        calendar["restart"] = now + work.duration

    for _ in range(events):
        if "restart" not in calendar:
            for name, delay in delays.items():
                if not delay.guard(state):
                    calendar.pop(name, None)
                elif name not in calendar:
                    calendar[name] = now + delay.draw()
            calendar.setdefault("inspection", now + 200)
        event = min(calendar, key=calendar.__getitem__)
        due = calendar.pop(event)
        totals["unavailability" if event == "restart" else "availability"] += due - now
        now = due
        if event == "restart":
            state = "sound"
        elif event == "inspection":
            totals["inspection_rate"] += 1
            totals["cost_rate"] += 30
            if preventive.guard(state):
                start(preventive)
        else:
            state = delays[event].target
            if corrective.guard(state):
                totals["failure_rate"] += 1
                start(corrective)
    return {name: total / now for name, total in totals.items()}


def compare() -> Iterator[Comparison]:
    (simulating, simulated), (looping, looped) = best_times(
        lambda: smod.load("bearing").simulate(MEASURES, tolerance=1e-3, timeout=600),
        lambda: event_loop(LOOP_EVENTS),
        repeats=3,
    )
    assert simulated.converged and math.isclose(looped["cost_rate"], simulated.cost_rate, rel_tol=0.03)
    own, peer = simulated.events / simulating, LOOP_EVENTS / looping
    remark = f"{own / 1e6:.3g} against {peer / 1e6:.3g} million events a second"
    yield Comparison("`bearing`, 10 million events", "a plain Python event loop", 1e7 / own, 1e7 / peer, remark)

    ((solving, solved),) = best_times(lambda: smod.load("bearing").solve(MEASURES, tolerance=1e-5), repeats=5)
    assert math.isclose(solved.cost_rate, simulated.cost_rate, rel_tol=2e-3)
    remark = f"the simulation takes {simulated.events / 1e6:.0f} million events"
    yield Comparison("`bearing` solved to 1e-5", "`smod simulate` to 1e-3", solving, simulating, remark)
