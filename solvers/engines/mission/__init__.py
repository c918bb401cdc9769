"""Selective maintenance: what to restore in the break before a mission."""
