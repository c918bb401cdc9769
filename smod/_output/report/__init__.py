"""A model's study as one HTML page, and a model as a notebook shows it."""
