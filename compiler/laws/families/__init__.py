"""A file for each law in the vocabulary, with the class of the same name."""
