"""Takes a program, and gives its groups of interchangeable units, proved so, by which its states can be lumped."""
