"""How many changed states each checkpoint interval saves.

A state is fifty times the size of a record, so saving every changed one every few seconds would
cost more than the input does. The input topic is the log instead: the oldest changes are saved
first, and the resume offset trails behind.
"""

from floc_stream.engine.table import StateTable

SMALL_FLEET = 100
"""A partition with no more series is saved whole in every interval."""

CHANGELOG_SHARE = 0.4
"""Changelog bytes for each byte of input. This bounds the replay after a crash."""


def states_due(
    table: StateTable, input_bytes: int, seconds: float, max_unsaved: float, is_throttled: bool
) -> float:
    """For a partition that read `input_bytes` in `seconds`, and may trail by `max_unsaved`.

    Under a quota it saves only what it must, and leaves the rest of the quota to events.
    """
    by_age = len(table) * seconds / max(max_unsaved, seconds)
    if is_throttled:
        return by_age
    by_size = CHANGELOG_SHARE * input_bytes / table.state_size
    return max(by_size, by_age, len(table) if len(table) <= SMALL_FLEET else 0)
