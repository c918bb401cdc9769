"""Measures as functions of time, from the initial state."""
