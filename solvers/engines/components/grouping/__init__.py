"""Takes units that share a set-up cost, and gives the periods at which they should stop together."""
