"""Units that share a set-up cost."""
