"""Moved to `smod._numbers`."""

from smod._numbers import decision, plus_or_minus, readable
from smod._results.base import plain as strict

__all__ = ["decision", "plus_or_minus", "readable", "strict"]
