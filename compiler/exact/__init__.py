"""Takes a process and the parameters that stay symbols. Gives the same process over exact rational functions."""
