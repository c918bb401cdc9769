"""Private. Takes a compiled model, or plain data. Gives values with their method and error."""
