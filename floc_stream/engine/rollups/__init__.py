"""Rollups: many records or series become one series for each group, by windows of event time."""
