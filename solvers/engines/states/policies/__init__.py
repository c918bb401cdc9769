"""Takes a process and an objective. Gives the best real decisions, by policy iteration where that applies."""
