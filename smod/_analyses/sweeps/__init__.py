"""Takes a problem, and a grid or a fleet of assets. Gives a row of results for each point."""
