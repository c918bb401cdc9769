"""The plans of a cost-reliability front as tables."""

from smod._output.text.documents import Block
from smod._output.text.tables import Table
from smod._results.front import Front, FrontPlan

_MOST_ROWS = 40
_MOST_NAMED = 8


def blocks(result: Front) -> list[Block]:
    count, notes = len(result.plans), list(result.notes)
    shown = list(result.plans)
    if count > _MOST_ROWS:
        shown = [result.plans[row * (count - 1) // (_MOST_ROWS - 1)] for row in range(_MOST_ROWS)]
        notes.append(f"These are {_MOST_ROWS} of {count:,} plans; --json gives them all.")
    rows = [[*plan[:3], _work(plan)] for plan in shown]
    return [Table(list(FrontPlan._fields), rows), "\n".join(notes)]


def records(result: Front) -> Table:
    parts = list(result.plans[0].actions) if result.plans else []
    rows = [[*plan[:3], *map(plan.actions.get, parts)] for plan in result.plans]
    return Table([*FrontPlan._fields[:3], *parts], rows)


def _work(plan: FrontPlan) -> str:
    parts: dict[str, list[str]] = {}
    for part, action in plan.actions.items():
        if action:
            parts.setdefault(action, []).append(part)
    if sum(map(len, parts.values())) > _MOST_NAMED:
        return "; ".join(
            f"{action} {len(names)} part{'s' * (len(names) > 1)}" for action, names in sorted(parts.items())
        )
    return "; ".join(f"{action} {', '.join(names)}" for action, names in parts.items()) or "none"
