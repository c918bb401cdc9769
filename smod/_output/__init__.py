"""Takes results, and gives text, plots, diagrams, the report and exports. It never solves: see `views`."""
