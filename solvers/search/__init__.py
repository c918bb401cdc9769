"""Takes an objective, as a function of the decisions, and the points to try first. Gives the best decisions."""
