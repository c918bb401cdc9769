"""The schemes of grouping as paragraphs and tables."""

import math

from smod._numbers import decision, readable
from smod._output.text.documents import Block
from smod._output.text.tables import Table
from smod._results.grouping import Grouping

TITLES = {
    "separate": "each on its own",
    "single": "one group",
    "direct": "direct grouping",
    "indirect": "indirect grouping",
}


def blocks(result: Grouping) -> list[Block]:
    costs = [[TITLES[name], s.cost_rate, f"{100 * s.gap:.2f} %"] for name, s in result.schemes.items()]
    indirect = result.schemes["indirect"]
    periods = [
        [part, *(_period(scheme.periods[part]) for scheme in result.schemes.values()), multiple]
        for part, multiple in (indirect.multiples or {}).items()
    ]
    base = [f"The base period of indirect grouping is {readable(indirect.base)}."] if indirect.base else []
    return [
        f"Best scheme: {TITLES[result.best]}, at a cost rate of {readable(result.schemes[result.best].cost_rate)}",
        Table(["scheme", "cost_rate", "gap"], [*costs, ["lower bound", result.lower_bound, None]]),
        Table(["period of", "on its own", "one group", "direct", "indirect", "multiple"], periods),
        "\n".join([*base, *result.notes]),
    ]


def records(result: Grouping) -> Table:
    parts = list(result.schemes[result.best].periods)
    rows = [[name, s.cost_rate, s.gap, *map(s.periods.get, parts)] for name, s in result.schemes.items()]
    return Table(["scheme", "cost_rate", "gap", *parts], rows)


def _period(period: float) -> str:
    return decision(period) if period < math.inf else "never"
