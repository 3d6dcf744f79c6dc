"""Gatherers, which read all partitions of an input in one worker and write an internal topic.

Both --repartition (`shuffle`) and rollups (`rollups`) work this way, on the base in `gatherer`. The
detectors then read the internal topic as they would an input.
"""
