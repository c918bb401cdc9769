"""`Model.simulate` and `Model.verify`, and what they return."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from smod._output.plots.panels import Panel, Plottable
from smod._output.text.documents import Block, Tabular
from smod._output.text.numbers import strict
from smod._output.text.results import simulations
from smod._output.text.tables import Table
from smod._recipes import Recipe
from smod._results.solution import Optimum, Solution
from smod.compiler.problem import Problem
from smod.solvers.engines.selection import engine_for
from smod.solvers.simulation import estimation
from smod.solvers.simulation.events.running import SECONDS, TOLERANCE
from smod.solvers.simulation.mission import Actions
from smod.solvers.simulation.verification import FALSE_ALARM, Check, compare

if TYPE_CHECKING:
    from smod._parallel.pool import Pool
    from smod.compiler.driver import Compiler
    from smod.compiler.expressions.values import Settings

__all__ = ["Check", "Simulation", "Verification", "simulate", "verify"]


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Tabular, Plottable):
    """Estimated long-run measures, with None for those whose event never occurred. Each is also an attribute."""

    measures: Mapping[str, float | None]
    cost_breakdown: Mapping[str, float | None]
    event_rates: Mapping[str, float | None]  # of the labelled transitions
    intervals: Mapping[str, tuple[float, float] | None]  # 95 %, by the full name: `mttf`, `cost(running)`
    converged: bool  # the start-up has faded, and the required measures have reached the tolerance
    method: str
    seed: int
    replications: int
    horizon: float  # the mean time to which a replication ran
    events: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _recipe: Recipe  # for the sample histories of a plot

    def __getattr__(self, name: str) -> float | None:
        try:
            found: float | None = self.__dict__["measures"][name]
        except KeyError:
            raise AttributeError(f"this result has no measure or attribute '{name}'") from None
        return found

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.measures]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: strict JSON, with "inf" for infinity."""
        found: dict[str, Any] = strict({name: value for name, value in vars(self).items() if name[0] != "_"})
        return found

    def _panels(self) -> list[Panel]:
        from smod._output.plots.studies.simulation import panels

        return panels(self)

    def _blocks(self) -> list[Block]:
        return simulations.simulation(self)

    def _records(self) -> Table:
        costs = {f"cost({part})": value for part, value in self.cost_breakdown.items()}
        rates = {f"rate({label})": value for label, value in self.event_rates.items()}
        estimates = {**self.measures, **costs, **rates}
        rows = [[name, value, *(self.intervals[name] or (None, None))] for name, value in estimates.items()]
        return Table(["measure", "value", "low", "high"], rows)


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Tabular, Plottable):
    """A solution beside a simulation of the same model."""

    agrees: bool  # no measure differs, and at least one could be checked
    checks: tuple[Check, ...]
    confidence: float  # that all the intervals hold together
    seed: int
    events: int
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = strict({**vars(self), "checks": [check._asdict() for check in self.checks]})
        return found

    def _panels(self) -> list[Panel]:
        from smod._output.plots.studies.simulation import verification_panels

        return verification_panels(self)

    def _blocks(self) -> list[Block]:
        return simulations.verification(self)

    def _records(self) -> Table:
        rows = [[c.measure, c.computed, c.simulated, *(c.interval or (None, None)), c.verdict] for c in self.checks]
        return Table(["measure", "computed", "simulated", "low", "high", "verdict"], rows)


class _Run:
    def __init__(
        self,
        compiler: Compiler,
        settings: Settings,
        names: Sequence[str],
        required: Sequence[str],
        seed: int,
        tolerance: float | None,
        timeout: float | None,
        actions: Actions | None = None,
        pool: Pool | None = None,
    ) -> None:
        self.tolerance = TOLERANCE if tolerance is None else tolerance
        self.seconds = SECONDS if timeout is None else timeout
        helpers = None
        if pool:
            from smod._parallel.batches import PoolHelpers

            helpers = PoolHelpers(pool, compiler, settings, seed)
        simulator = engine_for(Problem(compiler, settings)).simulator(seed, actions)
        self.outcome = simulator.estimate(names, required, self.tolerance, self.seconds, compiler.progress, helpers)

    def shortcomings(self) -> Iterator[str]:
        outcome, limit = self.outcome, f"the time limit of {self.seconds:g} s"
        if not outcome.settled and not outcome.horizon:
            yield f"Not even the shortest run ended within {limit}. Raise --timeout."
        elif not outcome.settled:
            yield f"The start-up had not faded within {limit}, so the averages may be biased. Raise --timeout."
        elif outcome.lacking:
            found = [outcome.estimates[name] for name in outcome.lacking]
            need = max(estimate.shortfall(self.tolerance) if estimate else math.inf for estimate in found)
            longer = f"; that takes about {float(f'{max(need, 2):.1g}'):,.0f} times as long" if need < 1e9 else ""
            yield (
                f"A half-width of {100 * self.tolerance:g} % was not reached for {', '.join(outcome.lacking)} within "
                f"{limit}{longer}. Raise --timeout or --tolerance, or choose other measures with --measure."
            )

    def side_notes(self) -> Iterator[str]:
        found = self.outcome.estimates
        if unresolved := [name for name, estimate in found.items() if estimate is None and name != "mttf"]:
            yield f"Unresolved, since the event behind it never occurred: {', '.join(unresolved)}."
        if found.get("mttf", True) is None:
            waited = "mttf" in self.outcome.lacking
            advice = "It is very long, or infinite" if waited else "To wait for them, use --measure mttf"
            yield f"mttf is unresolved: some replications had still not failed. {advice}."
        rough = [name for name, estimate in found.items() if estimate and estimate.shortfall(self.tolerance) > 1]
        if rough := [name for name in rough if name not in self.outcome.lacking]:
            yield f"Less precise than {100 * self.tolerance:g} %: {', '.join(rough)}. To wait for one, use --measure."


def simulate(
    compiler: Compiler,
    settings: Settings,
    names: Sequence[str],
    chosen: bool,
    seed: int,
    tolerance: float | None,
    timeout: float | None,
    pool: Pool | None,
) -> Simulation:
    main = estimation.MAIN_MEASURES if "availability" in names or not compiler.checked.tree.source.prism else names
    run = _Run(compiler, settings, names, names if chosen else main, seed, tolerance, timeout, pool=pool)
    outcome = run.outcome
    values = {name: estimate and estimate.value for name, estimate in outcome.estimates.items()}

    def family(word: str) -> dict[str, float | None]:
        return {name[len(word) : -1]: value for name, value in values.items() if name.startswith(word)}

    return Simulation(
        {name: value for name, value in values.items() if "(" not in name},
        family("cost("),
        family("rate("),
        {name: estimate and estimate.interval() for name, estimate in outcome.estimates.items()},
        outcome.settled and not outcome.lacking,
        "Simulation",
        int(seed),
        outcome.replications,
        outcome.horizon,
        outcome.events,
        (*outcome.notes, *run.side_notes(), *run.shortcomings()),
        tuple(warning.render("warning") for warning in compiler.checked.warnings),
        Recipe(compiler, settings),
    )


def verify(
    compiler: Compiler,
    settings: Settings,
    solution: Solution,
    seed: int,
    tolerance: float | None,
    timeout: float | None,
) -> Verification:
    known, actions = engine_for(Problem(compiler, settings)).measure_names(), {}
    if isinstance(solution, Optimum):
        actions = dict(solution._plan or {})
        chosen = {key: value for key, value in solution._elements.items() if key not in actions}
        decided = {key: value for key, value in chosen.items() if key.partition("[")[0] not in settings}
        settings = {**{key: value for key, value in decided.items() if value is not None}, **settings}
    computed = {
        **solution.measures,
        **{f"cost({part})": value for part, value in solution.cost_breakdown.items()},
        **{f"rate({label})": value for label, value in solution.event_rates.items()},
    }
    costs = [name for name in known if name.startswith("cost(") and "cost_rate" in computed]
    names = list(dict.fromkeys([*computed, *costs]))
    # To wait for what the solution says never happens would only use up the time limit.
    required = [name for name in computed if name in estimation.MAIN_MEASURES] or list(computed)
    required = [name for name in required if 0 < abs(computed[name]) < math.inf and computed[name] != 1]
    run = _Run(compiler, settings, names, required, seed, tolerance, timeout, actions)
    checks = compare(computed, solution.error, run.outcome)
    verdicts = {check.verdict for check in checks}
    agrees = "agrees" in verdicts and "differs" not in verdicts
    notes = tuple(note.partition(" Raise --")[0] for note in run.shortcomings())
    return Verification(agrees, tuple(checks), 1 - FALSE_ALARM, int(seed), run.outcome.events, notes)
