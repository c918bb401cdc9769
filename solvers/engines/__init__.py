"""Takes a compiled model of one kind each. Gives values with their method and error."""
