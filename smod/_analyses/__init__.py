"""What a model's methods do beyond `solve` and `optimize`, each with its result."""
