"""Components in the simulator: units with a life law, repairs and planned work."""
