"""A file for each command, which `listing` gathers. The options `asked` go on to the model's method by name."""
