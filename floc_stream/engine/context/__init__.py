"""Judging a series in its context: its unit's state, mode and load, and its peers."""
