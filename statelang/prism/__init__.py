"""Takes the text of a PRISM CTMC, and gives the checked tree of a model with the same chain."""
