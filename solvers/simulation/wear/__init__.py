"""Takes a plan whose program has continuous wear. Gives steps in which the wear grows beside the discrete state."""
