"""Guesses a topic's format, and the roles of a topic's or a file's fields (see roles.py)."""
