"""What the uncertainty of the parameters adds to a result."""

from collections.abc import Mapping
from typing import NamedTuple

from smod.compiler.expressions.arrays import Floats
from smod.solvers.answer import Profiles, Spread


class ParameterDraws(NamedTuple):
    parameters: Mapping[str, Spread]  # those that were drawn, by key
    method: str
    converged: bool  # false if a mean is less accurate than was aimed at


class Band(NamedTuple):
    """A measure's mean and its percentiles, 5 % and 95 %, at each time."""

    mean: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]


class ValueOfInformation(NamedTuple):
    """Means of the objective over the uncertain parameters. None where a note says why there is none."""

    worth: float | None  # of knowing the parameters before deciding: the gap between the next two means
    error: float  # estimated, absolute, of the worth
    objective: float  # under the decisions that are best on average
    informed: float | None  # under the best decisions for each draw
    nominal: float | None  # under `nominal_decisions`
    nominal_decisions: Mapping[str, float]  # by key; the best at the parameters' values


class Averaged(NamedTuple):
    """The mean objective along each decision, for a picture."""

    profiles: Profiles
    ends: Mapping[str, Floats]  # by key, a row for each of the two percentiles
