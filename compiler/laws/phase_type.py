"""The former home of these names."""

from smod.compiler.laws.families.phase_type import PhaseType

__all__ = ["PhaseType"]
