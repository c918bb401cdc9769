"""The commands, which `listing` gathers. The options `asked` go on to the model's method by name."""
