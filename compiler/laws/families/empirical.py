"""The law of observed times: a mixture of fixed times."""

import math
from collections.abc import Sequence

from smod.compiler.laws.arguments import NoLawError
from smod.compiler.laws.families.mixture import Mixture, finite, mixed
from smod.compiler.laws.law import Exact, Fixed, Given, Law


class Empirical(Law):
    @classmethod
    def from_arguments(cls, times: Sequence[float], weights: Sequence[float] = ()) -> Law:
        weights = weights or [1.0] * len(times)
        if not 0 < sum(weights) < math.inf:
            raise NoLawError(f"'weights' of empirical sums to {sum(weights):g}", "give counts or shares of the times")
        return finite(mixed(zip(weights, map(Fixed, times), strict=True)), "empirical")

    @classmethod
    def standard_form(cls, given: Given, mean: Exact) -> tuple[type[Law], Given]:
        weights = given.get("weights") or [time**0 for time in given["times"]]
        total = sum(weights)
        return Mixture.standard_form({"weights": [weight / total for weight in weights], "laws": given["times"]}, mean)
