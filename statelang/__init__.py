"""Private. From text to a checked syntax tree with source positions."""
