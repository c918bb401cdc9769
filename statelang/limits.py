"""The sizes past which a model is refused. docs/language.md lists them."""

import contextlib
import sys
from collections.abc import Iterator

FILE_BYTES = 2_000_000
TOKENS = 300_000
NESTING = 50  # brackets, blocks and operators inside one another
DEFINITION_DEPTH = 200  # the same, counted through the definitions that an expression reads
EXPANSION = 500_000  # expressions evaluated while loops and arrays are written out
RULES = 20_000  # transitions, inspection lines and maintenance blocks, once loops are written out
VARIABLES = 5_000
PHASES = 100  # of a phase-type law
LARGEST_NUMBER = 10**308
STATES = 10_000_000  # the default of --max-states

_CALLS_PER_LEVEL = 15


@contextlib.contextmanager
def room_for_definitions() -> Iterator[None]:
    """Lets a walk over definitions reach DEFINITION_DEPTH before Python's own limit stops it."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(before + _CALLS_PER_LEVEL * DEFINITION_DEPTH)
    try:
        yield
    finally:
        sys.setrecursionlimit(before)
