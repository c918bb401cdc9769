"""Private. Takes a checked tree and parameter values, and gives a process, a wear model, a plant or a mission.

Every number is checked here, once. Nothing is solved.
"""
