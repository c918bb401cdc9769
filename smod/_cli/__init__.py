"""The command. Takes its arguments, calls the model's method, and gives text, files and an exit status."""
