"""Takes what `solve` and `optimize` give, and gives their panels."""
