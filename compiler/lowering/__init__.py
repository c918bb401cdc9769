"""Takes a checked tree, and gives a program: loops and arrays written out, names replaced by terms."""
