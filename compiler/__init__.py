"""Private. From a checked tree and parameter values to a process: states, rates, clocks and rewards."""
