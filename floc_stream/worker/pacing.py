"""How many changed states each checkpoint interval saves.

A state is ten times the size of a record, so saving every changed one every few seconds would
cost more than the input does. The input topic is the log instead: the oldest changes are saved
first, and the resume offset trails behind.
"""

import math
from dataclasses import dataclass

ALWAYS_SAVED = 1000
"""So that a small fleet is saved whole in every interval."""

CHANGELOG_SHARE = 0.8
"""Changelog bytes for each byte of input. This bounds the replay after a crash."""


@dataclass(frozen=True)
class Pacing:
    state_size: int
    max_unsaved_seconds: float

    def states_due(self, series: int, input_bytes: int, seconds: float) -> int:
        """For a partition with `series` in memory that read `input_bytes` in `seconds`."""
        by_size = CHANGELOG_SHARE * input_bytes / self.state_size
        by_age = series * seconds / max(self.max_unsaved_seconds, seconds)
        return math.ceil(max(ALWAYS_SAVED, by_size, by_age))
