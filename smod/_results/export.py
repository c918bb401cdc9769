"""What the writers of the exports read."""

from collections.abc import Callable
from typing import NamedTuple

from smod.compiler.expressions.values import Values
from smod.compiler.process import Process
from smod.compiler.program import Program
from smod.solvers.tangible import TangibleChain
from smod.statelang.checking.checker import CheckedTree


class Export(NamedTuple):
    """The states are listed only if a writer asks for them."""

    format: str
    checked: CheckedTree
    program: Program
    values: Values
    process: Callable[[], Process]
    chain: Callable[[], TangibleChain]
    progress: Callable[[str], None]
