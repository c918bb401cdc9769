"""Takes a file's bytes or text, and gives its syntax tree, or a syntax error with the likely fix."""
