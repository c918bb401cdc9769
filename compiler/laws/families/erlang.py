"""The Erlang law: a sum of equal exponential stages, which is a gamma law of whole shape."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from smod.compiler.laws.arguments import (
    LawError,
)
from smod.compiler.laws.families.gamma import Gamma
from smod.compiler.laws.law import Apply, Law


class Erlang(Law):
    @classmethod
    def from_arguments(cls, arguments: Mapping[str, float], parts: Sequence[Law]) -> Law:
        if arguments["stages"] % 1:
            raise LawError("stages", "a whole number (for others use 'gamma')")
        return Gamma.from_arguments({"shape": arguments["stages"], "rate": arguments["rate"]}, parts)

    @classmethod
    def mean_formula(cls, given: Mapping[str, Any], apply: Apply) -> Any:
        return given["stages"] / given["rate"]
