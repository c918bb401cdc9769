"""Takes a state model and a measure, and gives its formula, by state elimination over rational functions."""
