"""Takes a diagram's nodes and edges, and gives their places on a page, by Sugiyama's method."""
