"""Takes a process on discrete states. Gives its long-run measures, curves over time and formulas."""
