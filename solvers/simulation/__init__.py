"""Takes a compiled model. Gives estimates with intervals. It shares terms and laws with the engines, and no method."""
