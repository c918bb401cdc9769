"""State elimination on a weighted graph with rewards, in any exact arithmetic."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from smod.compiler.process import Edges

Row = dict[Any, Any]  # no entry is 0


def add_to(row: Row, other: Mapping[Any, Any], factor: Any = 1, keep: Callable[[Any], Any] | None = None) -> None:
    for key, value in other.items():
        total = row[key] + factor * value if key in row else factor * value
        if total == 0:
            row.pop(key, None)
        else:
            row[key] = keep(total) if keep else total


def rows_of(edges: Edges, exact: Callable[[Any], Any]) -> defaultdict[int, Row]:
    rows: defaultdict[int, Row] = defaultdict(dict)
    for source, target, weight in zip(edges.sources.tolist(), edges.targets.tolist(), edges.weights, strict=True):
        add_to(rows[source], {target: exact(weight)})
    return rows


class Chain:
    """`keep` sees each value that elimination makes, and may put a name in its place."""

    def __init__(
        self, rows: Mapping[int, Row], rewards: Mapping[int, Row], keep: Callable[[Any], Any] = lambda value: value
    ) -> None:
        self.rows = {node: dict(row) for node, row in rows.items()}
        self.rewards = {node: dict(rewards.get(node, {})) for node in rows}
        self._keep = keep

    def eliminate(self, nodes: Iterable[int], spare: int = 0) -> list[int]:
        """Removes all but `spare` of the nodes, those that cause least fill first. Returns the rest."""
        sources: defaultdict[int, set[int]] = defaultdict(set)
        for node, row in self.rows.items():
            for target in row.keys() - {node}:
                sources[target].add(node)
        left = set(nodes)

        def price(node: int) -> tuple[int, int]:
            return len(sources[node]) * len(self.rows[node]), -node

        queue = sorted(map(price, left))
        while len(left) > spare:
            entry = heapq.heappop(queue)
            if (node := -entry[1]) not in left or entry != price(node):
                continue
            left.remove(node)
            row, reward = self.rows.pop(node), self.rewards.pop(node)
            row.pop(node, None)
            outflow = self._keep(sum(row.values()))
            for source in sorted(sources[node]):
                visits = self._keep(self.rows[source].pop(node) / outflow)
                onward = {target: weight for target, weight in row.items() if target != source}
                add_to(self.rows[source], onward, visits, self._keep)
                add_to(self.rewards[source], reward, visits, self._keep)
            for target in row:
                sources[target] = (sources[target] | sources[node]) - {node, target}
            for neighbour in (sources[node] | row.keys()) & left:
                heapq.heappush(queue, price(neighbour))
        return sorted(left)

    def earned(self) -> Row:
        """The rewards of a closed class in the long run, in proportion to each other."""
        return self.rewards[self.eliminate(list(self.rows), spare=1)[0]]


def fundamental(rows: Mapping[int, Row], nodes: Sequence[int], extra_leak: Any = 0) -> dict[int, Row]:
    """The expected time in each of the nodes, from each, until an edge or the extra leak leads out of them."""
    outside = object()
    work: dict[int, Row] = {}
    for node in nodes:
        work[node] = {}
        for target, weight in rows[node].items():
            add_to(work[node], {target if target in nodes else outside: weight})
        add_to(work[node], {outside: extra_leak})
    times: dict[int, Row] = {node: {node: 1} for node in nodes}
    for node in reversed(nodes):
        work[node].pop(node, None)
        outflow = sum(work[node].values())
        for table in (work, times):
            table[node] = {key: value / outflow for key, value in table[node].items()}
        for other in nodes:
            if node in work[other]:
                weight = work[other].pop(node)
                add_to(work[other], work[node], weight)
                add_to(times[other], times[node], weight)
    return times


def through(vector: Row, matrix: Mapping[int, Row]) -> Row:
    found: Row = {}
    for node, value in vector.items():
        add_to(found, matrix[node], value)
    return found
