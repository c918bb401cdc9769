"""Takes a network that is a Markov chain between the draws of one clock. Gives its long-run flows, with their error."""
