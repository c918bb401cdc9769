"""What `simulate` and `verify` give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from smod._results.base import Tabular
from smod._results.solution import LongRun
from smod.solvers.answer import Check, Histories


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(LongRun[float | None]):
    """Estimated long-run measures, with None for those whose event never occurred. Each is also an attribute."""

    intervals: Mapping[str, tuple[float, float] | None]  # 95 %, by the full name: `mttf`, `cost(running)`
    converged: bool  # the start-up has faded, and the required measures have reached the tolerance
    method: str
    seed: int
    replications: int
    horizon: float  # the mean time to which a replication ran
    events: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _histories: Callable[[], Histories | None]


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Tabular):
    """A solution beside a simulation of the same model."""

    agrees: bool  # no measure differs, and at least one could be checked
    checks: tuple[Check, ...]
    confidence: float  # that all the intervals hold together
    seed: int
    events: int
    notes: tuple[str, ...]
