"""The time left on the outer clock, as phases: Radau IIA collocation on a graded mesh.

What the future holds is a smooth function of that time, but for kinks at 0 and at the inner clock's
fixed times, so polynomials of high degree follow it closely. The phases' generator has entries of both
signs: it is not a Markov chain, but its rows sum to 0, and the same algebra applies.
Source of the method: Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.polynomial import legendre

from smod.compiler.expressions.arrays import Floats, Indices
from smod.compiler.laws.law import Law
from smod.compiler.process import Edges
from smod.solvers.engines.states.networks.network import NONE, Network
from smod.solvers.engines.states.time_rules import racers, rule, time_beyond
from smod.solvers.numerics.accuracy import SAME_INSTANT
from smod.solvers.numerics.quadrature import radau
from smod.solvers.numerics.refinement import MeshLimitError

# For each refinement: the points in an element, and into how many parts the coarsest elements are cut.
REFINEMENTS = ((4, 1), (6, 1), (8, 1), (8, 2), (8, 3), (8, 5), (8, 8), (8, 13), (8, 21))
# The mesh takes the laws' own times, then their sums over different laws, then any sums, up to these totals.
_MOST_OWN_KINKS, _MOST_CROSSED_KINKS, _MOST_KINKS = 48, 20, 12
_SLIVER = 1e-9  # relative width of the element before a jump
_DISTINCT = 1e-7  # relative gap, below which two wanted ends are one
_EARLY = 1e-6  # of the typical time: earlier quantiles are left to the layer at 0
_FRONT_TAILS = (1e-7, 0.01)  # of a law: where its front begins, and where it is steep
UPPER_TAIL = 1e-14  # of a law: the mesh ends at that quantile
NEGLIGIBLE_TAIL = 1e-17  # of a law: left out of its rule, since it is below the rounding of the rest
_MOST_UNKNOWNS = 400_000


class Phases(NamedTuple):
    ends: Floats  # of the elements, from 0
    order: int
    generator: Floats
    outflow: Floats  # the rate at which the clock expires from each phase

    @property
    def size(self) -> int:
        return len(self.outflow)

    @property
    def times(self) -> Floats:
        """The time left in each phase."""
        left = self.ends[:-1, None] + np.diff(self.ends)[:, None] * radau(self.order)
        left[:, -1] = self.ends[1:]
        return left.ravel()

    def weights(self, times: Floats, masses: Floats, slack: Floats | float = 0.0) -> Floats:
        """Masses at the given times left, as weights of the phases. Within `slack` of an end is at that end."""
        times = np.clip(times, 0, self.ends[-1])
        elements = np.maximum(self.ends.searchsorted(times - slack) - 1, 0)
        places = (times - self.ends[elements]) / np.diff(self.ends)[elements]
        places[times + slack >= self.ends[elements + 1]] = 1
        polynomials = legendre.legvander(2 * places - 1, self.order - 1).T
        moments = np.array([np.bincount(elements, masses * values, len(self.ends) - 1) for values in polynomials]).T
        return np.asarray(moments @ _collocation(self.order)[0]).ravel()

    def start(self, law: Law) -> Floats:
        """The weights of the phases at a draw."""
        weights = np.zeros(self.size)
        for share, part in law.components():
            if part.is_fixed and part.mean:
                weights[np.abs(self.times - part.mean).argmin()] += share
            elif part.is_fixed:
                weights += self.weights(np.zeros(1), np.array([share]))
            else:
                rate = 1 / (self.ends[-1] if math.isnan(part.mean) else part.mean)  # a `Window` knows no mean
                times, masses, _ = rule(part, rate, self.order, NEGLIGIBLE_TAIL, self.ends[1:])
                weights += share * self.weights(times, masses)
        return np.asarray(weights / weights.sum())


@functools.cache
def _collocation(order: int) -> tuple[Floats, Floats]:
    """The Lagrange polynomials in Legendre's, and the matrix that differentiates from 0 at the left."""
    nodes = 2 * radau(order) - 1
    lagrange = np.linalg.inv(legendre.legvander(nodes, order - 1))
    integrals = legendre.legvander(nodes, order) @ legendre.legint(lagrange, lbnd=-1) / 2
    return np.asarray(lagrange, float), np.asarray(np.linalg.inv(integrals), float)


def phases(
    outer: Sequence[Law], later: Sequence[Law], inner: Sequence[Law], fastest_rate: float, refinement: int
) -> Phases:
    """For a clock drawn from an `outer` law, which may be followed by any `later` one.

    Each refinement changes every element, or the difference of two would not show the error.
    """
    order, parts = REFINEMENTS[refinement]
    drawn = [part for law in outer for _, part in law.components() if part.mean or not part.is_fixed]
    racing = [law for own in inner for law in racers(own)]
    typical = min(time_beyond(law, 0.5) for law in drawn)
    coarse, jumps = _coarse_mesh(drawn, later, racing, typical)
    graded = np.append(_layer(coarse[0], racing, fastest_rate, typical, refinement), coarse[0])
    first = np.linspace(0, graded[0], parts + 1)
    # Just before a jump, a sliver keeps the value at the jump itself apart from the limit on its left.
    ends = np.unique(
        np.concatenate([first, _cut(graded, (parts + 1) // 2), _cut(coarse, parts), jumps * (1 - _SLIVER)])
    )
    slopes = _collocation(order)[1]
    size = order * (len(ends) - 1)
    generator = np.zeros((size, size + 1))  # column 0 is expiry
    for start, width in zip(range(0, size, order), np.diff(ends), strict=True):
        generator[start : start + order, start] = slopes.sum(axis=1) / width
        generator[start : start + order, start + 1 : start + order + 1] = -slopes / width
    return Phases(ends, order, generator[:, 1:], generator[:, 0])


def _cut(ends: Floats, parts: int) -> Floats:
    cuts = ends[:-1, None] * (ends[1:] / ends[:-1])[:, None] ** (np.arange(1, parts + 1) / parts)
    cuts[:, -1] = ends[1:]
    return cuts.ravel()


def _coarse_mesh(drawn: list[Law], later: Sequence[Law], racing: list[Law], typical: float) -> tuple[Floats, Floats]:
    """The ends that refinements cut further, and those among them at which the future may jump."""
    top = max(time_beyond(law, UPPER_TAIL) for law in drawn)
    intervals = _atoms(later)
    jumps = _sums([_atoms([law]) for law in racing], intervals, top)
    kinks = _sums([law.breakpoints() for law in racing], intervals, top)
    bulk = np.concatenate([law.quantile(np.array([0.02, 0.5, 0.98])) for law in racing])
    bulk = bulk[(bulk > _EARLY * typical) & (bulk < top)]
    ends = [top]
    exact, loose = [*_atoms(drawn), *jumps, *kinks], [typical / 4, typical / 2, typical, *bulk]
    for wanted, distance in ((exact, _DISTINCT), *_fronts(racing, top), (loose, 0.3)):
        for end in wanted:
            if min(abs(math.log(end / other)) for other in ends) > distance:
                ends.append(end)
    tied = [end for end in ends if any(math.isclose(end, jump, rel_tol=10 * SAME_INSTANT) for jump in jumps)]
    ends.sort()
    filled = [np.geomspace(a, b, math.ceil(math.log(b / a, 4)) + 1)[1:] for a, b in itertools.pairwise(ends)]
    return np.concatenate([ends[:1], *filled]), np.array(tied)


def _atoms(laws: Sequence[Law]) -> list[float]:
    return sorted({time for law in laws for time, _ in law.atoms() if time})


def _fronts(racing: list[Law], top: float) -> Iterator[tuple[list[float], float]]:
    """A narrow law makes a steep front. Gives times across each, and how near an end must be to stand for one."""
    tails = np.array(_FRONT_TAILS)
    for part in (part for law in racing for _, part in law.components() if not part.breakpoints()):
        low, high = part.quantile(tails), part.upper_quantile(tails)
        if high[1] < 2 * low[1]:
            times = (*low, math.sqrt(low[1] * high[1]), *high)
            yield [time for time in times if time < top], max(math.log(high[1] / low[1]) / 4, _DISTINCT)


def _sums(by_law: Sequence[Sequence[float]], intervals: Sequence[float], top: float) -> list[float]:
    """The times left at which an outer expiry meets the end of some of the laws' times, the fewest first."""
    sums: dict[str, float] = {}
    latest = top * (1 + SAME_INSTANT)
    for repeating in (False, True):
        waiting: list[tuple[float, set[int]]] = [(time, set()) for time in (0.0, *sums.values())]
        for start, used in waiting:
            most = _MOST_KINKS if repeating else _MOST_CROSSED_KINKS if start else _MOST_OWN_KINKS
            steps = [(step, law) for law, times in enumerate(by_law) if repeating or law not in used for step in times]
            for step, law in sorted(steps):
                for time in (start + step, *(interval - -(start + step) % interval for interval in intervals)):
                    if len(sums) < most and _SLIVER * top < time <= latest and f"{time:.9g}" not in sums:
                        sums[f"{time:.9g}"] = time
                        waiting.append((time, used | {law}))
    return list(sums.values())


def _layer(above: float, racing: list[Law], rate: float, typical: float, refinement: int) -> Floats:
    """A singular density, or a fast rate, makes a layer at 0. Its share of the answer falls with its width."""
    below = above * 0.25 ** np.arange(1, 25)
    rough = np.minimum(rate * below, 1) ** 4
    for law in racing:
        whole = float(law.cdf(np.array([typical]))[0])
        rough = np.maximum(rough, law.cdf(4 * below) / whole if whole else 0)
    return np.asarray(below[rough * below / typical > 10 ** (-3.0 - refinement)][::-1])


class Grid:
    """A network's unknowns: one for each phase of a node in an outer period, and one for any other node."""

    def __init__(self, network: Network, refinement: int) -> None:
        assert network.inner
        self._network = network
        draws, edges = network.draws, network.edges
        self.outflow = np.bincount(edges.sources, edges.weights, network.size)
        fastest = float(self.outflow[network.timed].max())
        inner, later = network.inner.draws.used_laws(), draws.used_laws()
        self.phases: dict[int, Phases] = {}
        self._widths = np.ones(network.size, np.intp)
        for period in np.unique(network.periods[draws.entries]).tolist():
            laws = draws.where(network.periods[draws.entries] == period).used_laws()
            self.phases[period] = phases(laws, later, inner, fastest, refinement)
            self._widths[network.periods == period] = self.phases[period].size
            if self._widths.sum() > _MOST_UNKNOWNS:
                raise MeshLimitError
        self._first = np.cumsum(self._widths) - self._widths
        self.node = np.repeat(np.arange(network.size), self._widths)
        self.size = len(self.node)

    def lifted(self, edges: Edges) -> Edges:
        """Each edge from each phase: to the same phase within a period, and else to the one unknown outside."""
        widths = self._widths[edges.sources]
        sources, targets, weights = edges.where(np.repeat(np.arange(len(widths)), widths))
        phase = np.arange(len(sources)) - np.repeat(np.cumsum(widths) - widths, widths)
        return Edges(self._first[sources] + phase, self._first[targets] + phase * (self._widths[targets] > 1), weights)

    def unknowns(self, nodes: Indices, period: int) -> Indices:
        return self._first[nodes, None] + np.arange(self.phases[period].size)

    def balance(self) -> scipy.sparse.csr_array:
        """Rates and probabilities, with minus their totals on the diagonal. The inner clock is left out."""
        network, everywhere = self._network, np.arange(self.size)
        totals = np.where(network.timed, self.outflow, 1.0)
        parts = [self.lifted(network.edges), Edges(everywhere, everywhere, -totals[self.node])]
        for period, clock in self.phases.items():
            nodes = np.flatnonzero(network.timed & (network.periods == period))
            rows, columns = clock.generator.nonzero()
            own = self.unknowns(nodes, period)
            rates = np.tile(clock.generator[rows, columns], len(nodes))
            parts.append(Edges(own[:, rows].ravel(), own[:, columns].ravel(), rates))
            nodes = nodes[network.expiry[nodes] != NONE]
            targets = self._first[network.expiry[nodes]].repeat(clock.size)
            parts.append(Edges(self.unknowns(nodes, period).ravel(), targets, np.tile(clock.outflow, len(nodes))))
            draws = network.draws.where(network.periods[network.draws.entries] == period)
            starts = {number: clock.start(draws.laws[number]) for number in set(draws.choice.tolist())}
            weights = np.concatenate([starts[number] for number in draws.choice.tolist()])
            sources = self._first[draws.nodes].repeat(clock.size)
            parts.append(Edges(sources, self.unknowns(draws.entries, period).ravel(), weights))
        edges = Edges.join(parts)
        return edges.where(edges.weights != 0).matrix(self.size)

    def by_node(self, flows: Floats) -> Floats:
        """Sums over the phases. A period's expiries are shared among its draws, which all earn the same."""
        network = self._network
        totals = np.add.reduceat(flows, self._first)
        for period, own in self.phases.items():
            ending = np.flatnonzero((network.periods == period) & (network.expiry != NONE))
            draws = network.draws.nodes[network.periods[network.draws.entries] == period]
            totals[draws] *= (flows[self.unknowns(ending, period)] @ own.outflow).sum() / (totals[draws].sum() or 1)
        return np.maximum(totals, 0)
