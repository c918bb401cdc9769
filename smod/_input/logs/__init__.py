"""Takes a table of failures, readings or inspections. Gives the arrays that each kind of fit needs."""
