"""Takes a table of failures, readings or inspections. Gives a fitted law or process, and a model of it."""
