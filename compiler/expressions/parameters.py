"""A parameter or a decision, as declared."""

from typing import NamedTuple

from smod.compiler.expressions.means import LawForm
from smod.compiler.expressions.scalars import Scalar
from smod.compiler.expressions.terms import Term
from smod.statelang.source import Span


class Domain(NamedTuple):
    low: Scalar
    high: Scalar
    integer: bool


class UncertainLaw(NamedTuple):
    form: LawForm
    arguments: tuple[Term, ...]
    span: Span


class Parameter(NamedTuple):
    """One parameter or decision; an array has one for each element."""

    key: str  # as in `c[0]`
    name: str
    position: tuple[int, ...]  # in its array, from 0
    shape: tuple[int, ...]
    definition: Term
    domain: Domain | None  # of a decision
    span: Span
    open: bool = False  # it must be set, and its definition only shows its type
    law: UncertainLaw | None = None  # if it has one, its definition is the mean
