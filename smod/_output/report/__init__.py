"""Takes a model's study, and gives one HTML page; or a model, and gives its view in a notebook."""
