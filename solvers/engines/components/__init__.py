"""Repairable units. It takes a `compiler.plant.Plant`, and gives its measures, curves, formulas and best periods.

`schedule` lays out a unit's planned work, `counts` finds the failures in between, and `long_run` makes rates of both.
"""
