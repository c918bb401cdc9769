"""Takes arrays and functions, and knows nothing of models. Gives solutions, integrals and roots with their errors."""
