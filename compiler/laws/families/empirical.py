"""The law of observed times: a mixture of fixed times."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from smod.compiler.laws.arguments import (
    NoLawError,
    entries,
)
from smod.compiler.laws.families.mixture import finite, mixed
from smod.compiler.laws.law import Fixed, Law


class Empirical(Law):
    @classmethod
    def from_arguments(cls, arguments: Mapping[str, float], parts: Sequence[Law]) -> Law:
        times = entries(arguments, "times")
        weights = entries(arguments, "weights") or [1.0] * len(times)
        if not 0 < sum(weights) < math.inf:
            raise NoLawError(f"'weights' of empirical sums to {sum(weights):g}", "give counts or shares of the times")
        return finite(mixed(zip(weights, map(Fixed, times), strict=True)), "empirical")
