"""The Erlang law: a sum of equal exponential stages, which is a gamma law of whole shape."""

from smod.compiler.laws.arguments import LawError
from smod.compiler.laws.families.gamma import Gamma
from smod.compiler.laws.law import Apply, Exact, Given, Law


class Erlang(Gamma):
    @classmethod
    def from_arguments(cls, **given: float) -> Law:
        if given["stages"] % 1:
            raise LawError("stages", "a whole number (for others use 'gamma')")
        return Gamma.from_arguments(shape=given["stages"], rate=given["rate"])

    @classmethod
    def mean_formula(cls, given: Given, apply: Apply) -> Exact:
        return given["stages"] / given["rate"]
