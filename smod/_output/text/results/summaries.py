"""Solutions, optima and checks as paragraphs and tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from smod._numbers import readable
from smod._output.text.results import spreads
from smod._output.text.tables import Block, Table, counted

if TYPE_CHECKING:
    from smod._results.solution import Optimum, Solution, Summary

SHOWN_IF_NOT_ZERO = ("cost_rate", "preventive_rate", "corrective_rate", "inspection_rate")


def solution_blocks(result: Solution) -> list[Block]:
    ending = method(result) + spreads.method(result.parameter_draws)
    return [measures(result, {}), *breakdowns(result), *spreads.measure_blocks(result), "\n".join(result.notes), ending]


def optimum_blocks(result: Optimum) -> list[Block]:
    if result.value_of_information:
        opening = [*on_average(result), "Under those decisions, with the parameters at their values:"]
    else:
        opening = [f"{_aim(result)}: {readable(result.objective)}", *choices(result)]
    return [
        *opening,
        against_baseline(result),
        *breakdowns(result),
        "\n".join(result.notes),
        f"{method(result)}\nSearch: {result.search}.{spreads.method(result.parameter_draws)}",
    ]


def _aim(result: Optimum) -> str:
    searched = "" if result.complete else ", of the part of the range that had an answer,"
    return f"Best {'policy' if result._plan is None else 'plan'}{searched} to {result._goal}"


def on_average(result: Optimum) -> list[Block]:
    assert result.value_of_information
    return [
        f"{_aim(result)} on average: {readable(result.value_of_information.objective)}",
        spreads.beside_nominal(result),
        spreads.worth(result),
        *spreads.measure_blocks(result),
    ]


def choices(result: Optimum) -> list[Block]:
    def shown(value: Any) -> str:
        unread = value is None or (isinstance(value, list) and None in value)
        if value is None or (isinstance(value, list) and set(map(repr, value)) == {"None"}):
            return "never read"
        return readable(value, result._digits) + ("  (the rest are never read)" if unread else "")

    if result._plan is None:
        return [Table(["decision", "value"], [[name, shown(value)] for name, value in result.decisions.items()])]
    taken = [[part, action] for part, action in result._plan.items() if action]
    rest = "The other parts are left as they are." if len(taken) < len(result._plan) else ""
    return [Table(["part", "action"], taken), rest] if taken else ["Take no action."]


def against_baseline(result: Optimum) -> Table:
    if result._plan is None:
        return measures(result, result.baseline)
    rows = [[name, value, result.baseline.get(name)] for name, value in result.measures.items()]
    return Table(["measure", "best plan", "no action"], rows)


def stationary(result: Solution) -> Table:
    return Table(["state", "activity", "probability"], result.stationary())


def summary_blocks(result: Summary) -> list[Block]:
    counts = [
        ["running states", f"{result.states:,}"],
        ["down states", f"{result.down_states:,}"],
        *([["vanishing states", f"{result.vanishing_states:,}"]] if result.vanishing_states else []),
        ["transitions", f"{result.transitions:,}"],
    ]
    laws = Table(["uncertain parameter", "law"], list(result.uncertain.items()))
    tables = [values("parameter", result.parameters), laws, values("decision", result.decisions)]
    # Continuous wear and components have no states and transitions to count.
    discrete = result.transitions or result.down_states
    sizes = Table(["", ""], counts) if discrete else ""
    return [f"{result.model} is valid.", sizes, *result.notes, *tables]


def values(noun: str, given: Mapping[str, Any]) -> Table:
    return Table([noun, "value"], [[name, _shortened(readable(value))] for name, value in given.items()])


def _shortened(value: str) -> str:
    return value if len(value) < 90 else f"{value[:85].rpartition(',')[0]}, ...)"


def measures(result: Solution, baseline: Mapping[str, float]) -> Table:
    names = [
        name
        for name, value in result.measures.items()
        if value or baseline.get(name) or name not in SHOWN_IF_NOT_ZERO or "mean_up_time" not in result.measures
    ]
    if not baseline or baseline == result.measures:
        return Table(["measure", "value"], [[name, result.measures[name]] for name in names])
    rows = [[name, result.measures[name], baseline.get(name)] for name in names]
    return Table(["measure", "best policy", "no preventive work"], rows)


def breakdowns(result: Solution) -> list[Block]:
    costs = [[part, value] for part, value in result.cost_breakdown.items() if value or not result.measures]
    return [
        Table(["cost of", "per unit of time"], costs),
        Table(["transition", "per unit of time"], list(result.event_rates.items())),
    ]


def method(result: Solution) -> str:
    states = f"{counted(result.states, 'state')}; " if result.states else ""
    error = f"relative error about {result.error:.0e}" if result.error else "exact"
    return f"{result.method}; {states}{error}."


def solution_records(result: Solution) -> Table:
    return spreads.with_columns(result, Table(["measure", "value"], list(result._by_full_name().items())))


def optimum_records(result: Optimum) -> Table:
    if not result.baseline or result.baseline == result.measures:
        return solution_records(result)
    rows = [[name, value, result.baseline.get(name)] for name, value in result._by_full_name().items()]
    return spreads.with_columns(result, Table(["measure", "value", "baseline"], rows))
