"""What a run has seen too seldom, and how far that could move its estimates. It widens intervals, and no more."""
