"""Compares a printed table with what a model gives."""
