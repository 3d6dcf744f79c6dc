"""JSON records and their envelopes."""
