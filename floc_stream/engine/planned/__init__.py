"""Planned windows: times, such as maintenance, in which a series is not learnt from or reported."""
