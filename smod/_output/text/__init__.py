"""Takes results, and gives paragraphs and tables as text, CSV, Markdown, LaTeX or HTML."""
