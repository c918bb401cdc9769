"""The search for the best decisions."""
