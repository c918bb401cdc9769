"""Takes a program, a Markov chain or a graph, and gives it as PRISM, Matrix Market, GraphML or DOT."""
