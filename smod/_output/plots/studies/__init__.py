"""Takes any result of a model but a solution, an optimum or a sweep, and gives its panels."""
