"""Pictures of what is computed from a model, besides its solution, its optimum and its sweeps."""
