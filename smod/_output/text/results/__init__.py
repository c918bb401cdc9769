"""Takes each kind of result, and gives its paragraphs and tables."""
