"""Two general clocks at once: the inspection or the age limit becomes a supplementary variable on a mesh."""
