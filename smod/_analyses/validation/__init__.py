"""Takes a problem and a printed table. Gives a verdict on each cell."""
