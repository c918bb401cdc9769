"""Monte Carlo runs of a program. They share its terms and laws with the solvers, and nothing else."""
