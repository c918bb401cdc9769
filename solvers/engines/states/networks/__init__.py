"""Takes a process. Gives it as a graph of timed nodes, instant nodes and clocks, with the meaning of each node."""
