"""Continuous wear in the simulator: gamma processes beside the discrete state."""
