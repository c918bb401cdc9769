"""Names, types, and the rules of each statement."""
