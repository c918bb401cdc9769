"""Takes a sweep, and gives its panels: curves, contours or bars."""
