"""The sizes past which a model is refused. docs/language.md lists them."""

FILE_BYTES = 2_000_000
TOKENS = 300_000
NESTING = 50  # brackets, blocks and operators inside one another
DEFINITION_DEPTH = 200  # the same, counted through the definitions that an expression reads
EXPANSION = 500_000  # expressions evaluated while loops and arrays are written out
VARIABLES = 5_000
LARGEST_NUMBER = 10**308
STATES = 10_000_000  # the default of --max-states
