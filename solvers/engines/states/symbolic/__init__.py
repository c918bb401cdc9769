"""Formulas, by state elimination over rational functions."""
