"""The Markov regenerative engine: a CTMC between the draws of at most one general clock."""
