"""Takes a syntax tree, and gives a checked tree: names resolved and types checked, before any value is known."""
