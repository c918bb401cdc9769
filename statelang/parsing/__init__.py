"""From a file's bytes to the syntax tree."""
