"""Finds periods written as `T[g[i]]`. An index is fixed when the model is compiled, so it is found by moving it."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from smod.solvers.engines.components.grouping.units import other_terms, product_of

if TYPE_CHECKING:
    from smod.solvers.search.trials import Objective


class Labels(NamedTuple):
    of_units: list[str]  # the decision that gives each unit's group
    first: int  # the lowest label
    periods: list[str]  # the decision that is the period of each group


def read_labels(objective: Objective, labels: Sequence[str], free: Collection[str]) -> Labels | None:
    """None unless each label picks the period of its own units, and changes nothing else."""
    parameters = objective.problem.program.parameters
    domains = [domain for key in labels if (domain := parameters[key].domain) and domain.integer]
    if len(domains) < len(labels) or any(domain.high - domain.low == math.inf for domain in domains):
        return None
    first, last = int(min(domain.low for domain in domains)), int(max(domain.high for domain in domains))
    numbers = range(first, min(last, first + len(labels)) + 1)
    uniform = [_probe(objective, dict.fromkeys(labels, number), free) for number in numbers]
    if len(uniform) < 2 or any(len(set(keys)) != 1 or rest != uniform[0][1] for keys, rest in uniform):
        return None
    periods = [keys[0] for keys, _ in uniform]
    if len(set(periods)) < len(periods):
        return None
    # Each probe spells one bit of every label's place.
    places = [0] * len(uniform[0][0])
    for bit in range(len(labels).bit_length()):
        keys, rest = _probe(objective, {key: first + (place >> bit & 1) for place, key in enumerate(labels)}, free)
        if rest != uniform[0][1] or not set(keys) <= set(periods[:2]):
            return None
        places = [place | periods.index(key) << bit for place, key in zip(places, keys, strict=True)]
    return Labels([labels[place] for place in places], first, periods) if max(places) < len(labels) else None


def _probe(objective: Objective, labels: Mapping[str, int], free: Collection[str]) -> tuple[list[str], list[object]]:
    """The decision that is each unit's period, and every other number that the cost reads."""
    program, values = objective.problem.at(labels).compiled()
    keys: list[str] = []
    rest: list[object] = [
        values.parameter(t.data) if t.operation == "parameter" else values.scalar(t) for t in other_terms(program)
    ]
    for lines in filter(None, (component.planned for component in program.components)):
        products = [product for line in lines for term in line.values if (product := product_of(term, values, free))]
        factors = {product.factors for product in products}
        if len(factors) != 1 or len(products[0].factors) != 1 or min(products).coefficient != 1:
            return [], []
        keys.append(products[0].factors[0])
        rest.append([product.coefficient for product in products])
    return keys, rest
