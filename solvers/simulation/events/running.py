"""These names have moved."""

from smod.solvers.simulation.budget import (
    LIFE_STREAM,
    SECONDS,
    TOLERANCE,
    Budget,
    ExhaustedError,
    Progress,
    check_options,
)
from smod.solvers.simulation.running import Runner

__all__ = ["LIFE_STREAM", "SECONDS", "TOLERANCE", "Budget", "ExhaustedError", "Progress", "Runner", "check_options"]
