"""Private. Takes the text of a `.smod` or PRISM file, and gives a checked tree with its places in the text."""
