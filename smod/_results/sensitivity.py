"""What `sensitivity` gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from smod._results.base import Tabular


class Elasticity(NamedTuple):
    """A rise of 1 % in the parameter changes the measure by about `elasticity` %."""

    parameter: str
    value: float
    elasticity: float
    derivative: float
    error: float  # estimated, absolute, of the elasticity
    one_sided: bool


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Tabular):
    measure: str
    value: float
    ranking: tuple[Elasticity, ...]  # the largest effect first
    without: Mapping[str, str]  # the parameters that have no elasticity, each with the reason
