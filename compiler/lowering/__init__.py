"""From the syntax tree to a program: loops and arrays written out, names replaced by terms."""
