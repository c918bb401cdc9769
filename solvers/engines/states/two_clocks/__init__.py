"""Takes a network in which two general clocks run at once. Gives its long-run measures, with their errors.

The time left to the inspection or the age limit becomes a supplementary variable (Cox, 1955) on a mesh.
"""
