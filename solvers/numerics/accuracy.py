"""What is asked of a computation."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from smod.compiler.space.exploration import Progress

if TYPE_CHECKING:
    pass

DIRECT_TOLERANCE = 1e-10
ITERATIVE_TOLERANCE = 1e-8


class Accuracy(NamedTuple):
    """What is asked of a solve. No tolerance means the method's default."""

    tolerance: float | None
    progress: Progress
    careful: bool = False  # spend more on very rare states, since a measure has turned out to need them
    refinement: int = 0  # of the mesh, where two clocks run at once
    searching: bool = False  # one trial of many, whose winner is solved again
