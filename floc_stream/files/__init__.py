"""Exported files to observations."""
