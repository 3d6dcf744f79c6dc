"""Bytes to observations, and events to bytes."""
