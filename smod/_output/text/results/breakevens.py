"""A break-even value as paragraphs and a table."""

from smod._numbers import decision, readable
from smod._output.text.documents import Block
from smod._output.text.tables import Table
from smod._results.breakeven import Breakeven


def blocks(result: Breakeven) -> list[Block]:
    side = {"below": "up to", "above": "down to"}[result.wins]
    claim = f"The best policy beats {result.against} by {100 * result.margin:g} % or more"
    rows = [["best policy", result.objective], [result.against, result.other_objective]]
    chosen = ", ".join(f"{name} = {decision(value)}" for name, value in result.decisions.items())
    return [
        f"{claim} {side} {result.parameter} = {readable(result.value, 4)}.",
        Table(["at that value", result.measure], rows),
        *([f"The best policy there: {chosen}."] if chosen else []),
    ]
