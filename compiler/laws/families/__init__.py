"""A file for each law in the vocabulary, with the class of the same name."""

from smod.compiler.laws.families.exponential import Exponential
from smod.compiler.laws.families.gamma import Gamma
from smod.compiler.laws.families.lognormal import Lognormal
from smod.compiler.laws.families.uniform import Uniform
from smod.compiler.laws.power_hazard import PowerHazard as Weibull
from smod.compiler.laws.scipy_law import Distribution
from smod.compiler.laws.window import Window

__all__ = ["Distribution", "Exponential", "Gamma", "Lognormal", "Uniform", "Weibull", "Window"]
