"""Maximum likelihood: from lifetimes, repair logs, wear readings and inspection records to parameters."""
