"""Selective maintenance. It takes a `compiler.mission.Mission`, and gives the best plan of actions for its break."""
