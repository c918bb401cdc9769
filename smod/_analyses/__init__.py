"""Takes a `Problem` and what the user asks of it. Checks the request, has the solvers work, and gives a result."""
