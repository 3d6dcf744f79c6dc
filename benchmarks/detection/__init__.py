"""The adaptive method against its targets, beside classic FLOC and other detectors."""
