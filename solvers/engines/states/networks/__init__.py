"""A process laid out as a graph of timed nodes, instant nodes and clocks."""
