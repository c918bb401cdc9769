"""Takes a program of states. Gives steps that take many replications of it through one event each."""
