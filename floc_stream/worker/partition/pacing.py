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
    """How many states to save for an interval of `seconds`, in which `input_bytes` were read.

    Every state must be saved within `max_unsaved` seconds. Under a quota no more than that is
    saved, which leaves the rest of the quota to events.
    """
    by_age = len(table) * seconds / max(max_unsaved, seconds)
    if is_throttled:
        return by_age
    by_size = CHANGELOG_SHARE * input_bytes / table.state_size
    return max(by_size, by_age, len(table) if len(table) <= SMALL_FLEET else 0)
