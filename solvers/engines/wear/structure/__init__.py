"""What a model of wear is made of, whatever the mesh."""
