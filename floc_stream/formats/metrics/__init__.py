"""Metric formats, whose records have a fixed shape that names their series."""
