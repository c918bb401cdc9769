"""The ranking of the parameters as paragraphs and tables."""

from smod._numbers import readable
from smod._output.text.documents import Block
from smod._output.text.tables import Table
from smod._results.sensitivity import Elasticity, Sensitivity


def blocks(result: Sensitivity) -> list[Block]:
    rows = [
        [
            entry.parameter,
            entry.value,
            f"{entry.elasticity:+.4g}",
            f"{entry.derivative:+.4g}",
            "one-sided" * entry.one_sided,
        ]
        for entry in result.ranking
    ]
    by_reason: dict[str, list[str]] = {}
    for key, reason in result.without.items():
        by_reason.setdefault(reason, []).append(key)
    return [
        f"Sensitivity of {result.measure} = {readable(result.value)}, in % for a rise of 1 % in each parameter:",
        Table(["parameter", "value", "elasticity", "derivative", ""], rows),
        "\n".join(f"No elasticity for {', '.join(keys)}: {reason}." for reason, keys in by_reason.items()),
        "" if rows or by_reason else "The model has no parameters.",
    ]


def records(result: Sensitivity) -> Table:
    return Table(Elasticity._fields, result.ranking)
