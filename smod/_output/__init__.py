"""Takes results. Gives text, plots, diagrams, the report and exports."""
