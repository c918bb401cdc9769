"""Takes a process and some times. Gives its measures at those times, from the initial state, with their error."""
