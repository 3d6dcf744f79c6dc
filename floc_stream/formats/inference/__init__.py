"""Guessing a topic's format and fields from a sample."""
