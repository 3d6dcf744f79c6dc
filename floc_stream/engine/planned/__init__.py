"""Planned windows: times, such as maintenance, in which a series teaches and raises nothing."""
