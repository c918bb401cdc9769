"""Takes a model, and gives its diagram: `content` says what, `layout` where, and `drawing` or `mermaid` writes it."""
