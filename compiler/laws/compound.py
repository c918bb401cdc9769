"""The former home of these names."""

from smod.compiler.laws.families.mixture import Mixture
from smod.compiler.laws.families.shifted import Shifted

__all__ = ["Mixture", "Shifted"]
