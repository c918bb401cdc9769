"""Any family of the registry as a fit sees it: by its parameters, or by a typical time and a width."""

import math
from collections.abc import Callable, Mapping

from smod.compiler.laws.families.shifted import Shifted
from smod.compiler.laws.law import Law
from smod.compiler.laws.registry import family_named
from smod.statelang.vocabulary import LAWS


def parameter_names(name: str) -> tuple[str, ...]:
    return LAWS[name][0]


def fitted_law(name: str, values: Mapping[str, float]) -> Law:
    """The family's own member, even one that a model would refuse. A `location` shifts it."""
    family: Callable[..., Law] = family_named(name)
    law = family(**{parameter: values[parameter] for parameter in parameter_names(name)})
    return Shifted(law, values["location"]) if values.get("location") else law


def values_near(name: str, log_time: float, log_width: float) -> dict[str, float]:
    """These two coordinates are nearly independent, and a new unit of time only shifts the first."""
    return family_named(name).arguments_near(math.exp(log_time), math.exp(log_width))


def height_near(name: str, log_time: float, log_width: float, log_likelihood: Callable[[Law], float]) -> float:
    """A search may stray to where the parameters leave the range of floats. The likelihood counts as 0 there."""
    try:
        height = log_likelihood(fitted_law(name, values_near(name, log_time, log_width)))
    except (ArithmeticError, ValueError):
        return -math.inf
    return height if math.isfinite(height) else -math.inf
