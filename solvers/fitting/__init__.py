"""Takes lives, failure histories, wear readings or inspection records as arrays. Gives estimates with intervals."""
