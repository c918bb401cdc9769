"""Probability laws of times: their families, and how they are built from a model's terms."""
