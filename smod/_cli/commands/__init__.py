"""The commands. Each takes a `Request`, hands the options `asked` to the model's method, and gives its result."""
