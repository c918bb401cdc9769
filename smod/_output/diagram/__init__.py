"""The diagram of a model: `content` says what it shows, `layout` where, and `drawing` or `mermaid` writes it."""
