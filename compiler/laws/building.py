"""The former home of these names."""

from smod.compiler.laws.arguments import SUM_TOLERANCE

__all__ = ["SUM_TOLERANCE"]
