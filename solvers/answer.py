"""What any solver gives, and what a solver for a kind of model without a state space provides."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from smod.compiler.expressions.values import Values
from smod.compiler.program import Program
from smod.solvers.numerics.accuracy import Accuracy

if TYPE_CHECKING:
    from smod.solvers.engines.states.long_run import Chain
    from smod.solvers.search.trials import Objective, Trial


class Evaluation(NamedTuple):
    measures: Mapping[str, float]
    states: int  # the discrete ones in which the system runs; 0 where the model has none
    method: str
    error: float
    tolerance: float  # the one asked for, or the method's default
    notes: tuple[str, ...]
    program: Program
    values: Values
    chain: Chain | None = None
    plan: Mapping[str, str | None] | None = None  # on a mission, the action taken on each part


class Proposal(NamedTuple):
    """The optimum as a solver's own method finds it."""

    trial: Trial
    method: str
    notes: tuple[str, ...] = ()
    evaluation: Evaluation | None = None  # where the trial's choices alone do not give it


class Solver(Protocol):
    """A module with these functions."""

    def measure_names(self, program: Program) -> list[str]: ...

    def check(self, program: Program, values: Values) -> int:
        """Refuses numbers that make no sense, and returns the number of discrete states."""

    def evaluate(self, program: Program, values: Values, names: Sequence[str], accuracy: Accuracy) -> Evaluation: ...

    def time_scales(self, program: Program, values: Values) -> tuple[float, float]:
        """The shortest and the longest time on which the wear acts."""

    def optimize(self, objective: Objective) -> Proposal | None:
        """None leaves the work to the general search."""


class Curves(NamedTuple):
    measures: Mapping[str, Sequence[float]]  # a value for each time, which is NaN if a simulation left it unresolved
    method: str
    error: float  # estimated, relative, of the least accurate value
    intervals: Mapping[str, Sequence[tuple[float, float]]] | None = None  # from simulation
    converged: bool = True
    notes: tuple[str, ...] = ()
