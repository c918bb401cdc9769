"""From a program to its reachable states and the moves between them."""
