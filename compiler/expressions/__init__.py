"""Terms, and their evaluation on single values and on arrays of states."""
