"""Where the parts of a diagram go, by Sugiyama's method."""
