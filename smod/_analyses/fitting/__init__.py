"""From a table of failures, readings or inspections to a fitted law and a model."""
