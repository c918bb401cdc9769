"""Takes the name of a family and the values of its arguments, and gives the law of a time.

`law.py` says what every law answers, `families/` has a file for each family, and `registry.py` finds them by name.
"""
