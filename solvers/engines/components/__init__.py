"""Repairable units, described by their life laws and their policies."""
