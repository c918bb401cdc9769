"""Takes terms and parameter values, and gives the values of the terms: one exactly, or many at once as arrays."""
