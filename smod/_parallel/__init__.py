"""Takes a function and independent pieces of work, and gives their outcomes from other processes or machines."""
