"""One file for each family of wear process, named as in the vocabulary."""
