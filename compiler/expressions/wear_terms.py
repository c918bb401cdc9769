"""A wear process as written, and the numbers by which terms refer to the wear and the age."""

import sys
from collections.abc import Mapping
from typing import NamedTuple

from smod.compiler.expressions.terms import Term
from smod.statelang.source import Span

# In a `variable` term or an assignment, these numbers stand beside those of the discrete variables.
AGE = -1
FIRST_WEAR = -2
ANY_WEAR = range(FIRST_WEAR, -sys.maxsize, -1)  # in the order of their declarations


class WearTerm(NamedTuple):
    name: str
    arguments: Mapping[str, Term]
    span: Span
    family: str  # its name in the vocabulary
