"""Wear that follows a gamma process."""
