"""Stationary laws of irreducible chains, given as plain matrices."""
