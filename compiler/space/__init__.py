"""Takes a program and parameter values, and gives its reachable states and the moves between them."""
