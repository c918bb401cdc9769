"""Pictures of what `solve`, `optimize` and `breakeven` give."""
